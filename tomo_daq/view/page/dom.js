// Small helpers for changing the page. Text from a run is only ever set as text.

const DATE = new Intl.DateTimeFormat([], { dateStyle: "short", timeStyle: "medium" });

export const byId = (id) => document.getElementById(id);
export const dateOf = (seconds) => DATE.format(1000 * seconds);
export const titleOf = (run) => run.name || `${run.kind} run ${run.id}`;

// Setting the same text again would drop the user's selection of it.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Gives the parent one copy of the template for each item, reusing those that it has.
export function fill(parent, template, items, fields) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(byId(template).content.firstElementChild.cloneNode(true));
  return items.map((item, index) => {
    const element = parent.children[index];
    for (const name of ["key", "tone"]) if (name in item) element.dataset[name] = item[name];
    for (const field of fields) setText(element.querySelector(`.${field}`), item[field]);
    return element;
  });
}

// Gives a menu these [value, text] pairs. It is left alone if it has them, since the user may have it open.
export function setOptions(menu, pairs, chosen) {
  const present = Array.from(menu.options, ({ value, textContent }) => [value, textContent]);
  if (JSON.stringify(present) === JSON.stringify(pairs) && menu.dataset.chosen === chosen) return;
  menu.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  menu.value = menu.dataset.chosen = chosen;
}
