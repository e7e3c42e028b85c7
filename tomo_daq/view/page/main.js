// Asks the view for frames, one at a time, and hands their parts to the modules that show them.

import { showAlignment } from "./alignment.js";
import { REFIT_NAMES, choices, chosen, onChoice } from "./choices.js";
import { NOTHING, showContents } from "./contents.js";
import { byId, setText, titleOf } from "./dom.js";
import { offerDownload } from "./download.js";
import { showMenus } from "./menus.js";
import { showRefit } from "./refit.js";
import { Refusal, parseFrame, post } from "./requests.js";

const PERIOD_MS = 100;
const RETRY_MS = 500;
const PATIENCE_MS = 5000; // Longer than the view waits for its service.
const PAGE = Math.random().toString(36).slice(2);

let frame = {}; // The last one that was shown, with the sections that earlier ones brought.
let turn = 0; // Counts the viewer's choices, so that the answer to an earlier one is never shown.
let timer;

async function poll() {
  const [began, asked] = [performance.now(), turn];
  const request = { choices: choices(), have: frame.tags ?? [], page: PAGE };
  const answer = await post("frame", request, AbortSignal.timeout(PATIENCE_MS))
    .then((response) => response.text())
    .catch((error) => error);
  if (asked !== turn) return;
  let period = RETRY_MS;
  try {
    if (answer instanceof Refusal) show(refused(answer.message));
    else if (typeof answer !== "string") showAbsence();
    else if (show(parseFrame(answer))) period = PERIOD_MS;
  } catch (error) {
    frame.tags = [];
    showStatus({ state: "lost", label: "Page error", message: `${error}. Reload, or use a newer browser.` });
    reportError(error);
  }
  timer = setTimeout(poll, Math.max(began + period - performance.now(), 10));
}

const refused = (message) => ({ status: { state: "trouble", label: "Cannot show this", message }, contents: NOTHING });

// Returns whether the frame has a state that may soon change.
function show(news) {
  showStatus(news.status);
  setConnected(news.status.state !== "lost");
  if (news.status.state === "lost") return false;
  frame = { runs: frame.runs, contents: frame.contents, ...news };
  setText(byId("name"), frame.run ? titleOf(frame.run) : "tomo-daq");
  byId("name").title = byId("name").textContent;
  // A window changes the run for everyone, so it is not offered in a refit, which promises to change nothing.
  showAlignment(frame.stored || REFIT_NAMES.some(chosen) ? undefined : frame.run);
  showMenus(frame);
  showRefit(frame);
  offerDownload(frame);
  showContents(frame);
  return frame.contents.readings.length > 0 || frame.status.state !== "trouble";
}

// The view has gone. The last frame stays, and is marked by whether its run had ended.
function showAbsence() {
  setConnected(false);
  const { run, status, contents, final } = frame;
  const hasState = contents?.readings.length > 0;
  const closed = "The view has closed. To open the run again, give its file to tomo-daq view.";
  if (!hasState || run.outcome === "open") {
    const shown = hasState ? "This is the last frame that it sent, not a final result. " : "";
    const message = `The view has stopped answering. ${shown}The page carries on if it returns.`;
    showStatus({ state: "lost", label: "Disconnected", message });
  } else if (status.state === "trouble") {
    showStatus({ ...status, message: [status.message, closed].filter(Boolean).join(" · ") });
  } else {
    const result = final
      ? `This is the last result of the ${run.outcome} run.`
      : `The run was ${run.outcome}, but its fit and intervals were not final yet.`;
    const label = final ? "Finished" : "Finished, fit not final";
    showStatus({ state: "finished", label, message: `${result} ${closed}` });
  }
}

function showStatus({ state, label, message }) {
  document.body.dataset.state = state;
  document.title = `${label} · tomo-daq`;
  setText(byId("status"), label);
  setText(byId("banner"), message);
  byId("banner").hidden = !message;
}

function setConnected(connected) {
  for (const group of document.querySelectorAll("fieldset")) group.disabled = !connected;
  if (!connected) showAlignment(undefined);
}

// Which state is on the page, as opposed to how its history is drawn.
const stateChosen = () => JSON.stringify({ ...choices(), track: undefined, against: undefined });
let shownState = stateChosen();

onChoice(() => {
  turn++;
  clearTimeout(timer);
  if (stateChosen() !== shownState) {
    // The controls already name the new choice, so the old state must not stay under them.
    shownState = stateChosen();
    const contents = { ...NOTHING, corrects_loss: frame.contents?.corrects_loss };
    const { run, stored, offer } = ["", frame.run?.id].includes(chosen("run")) ? frame : {};
    show({ status: { state: "waiting", label: "Loading", message: "" }, contents, run, stored, offer });
  }
  poll();
});
poll();
