// Asking the view. Every request is a POST of JSON, which no other site's page can send.

// The view has answered, and says why it will not do this.
export class Refusal extends Error {}

export async function post(route, body, signal) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(route, { method: "POST", headers, body: JSON.stringify(body), signal });
  if (!response.ok) throw new Refusal((await response.text()) || `The view answered with status ${response.status}.`);
  return response;
}

export const reasonOf = (error) => (error instanceof Refusal ? error.message : "The view did not answer.");

export const parseFrame = (text) => JSON.parse(text, decodeArrays);

function decodeArrays(_key, value) {
  if (value?.float32 === undefined) return value;
  const text = atob(value.float32);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return Object.assign(new Float32Array(bytes.buffer), { shape: value.shape });
}
