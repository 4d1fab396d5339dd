// Calls to the host. The key travels only in a header, and lasts as long as the tab.

const KEY = "dinrail-key";

export class Failure extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {Problem[]} problems
   */
  constructor(status, message, problems = []) {
    super(message);
    this.status = status;
    this.problems = problems;
  }
}

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (/** @type {string} */ secret) => sessionStorage.setItem(KEY, secret),
  forget: () => sessionStorage.removeItem(KEY),
};

/**
 * @param {string} path What follows `/api/v1/`.
 * @param {RequestInit} options
 */
export async function send(path, options) {
  const headers = { ...options.headers, Authorization: `Bearer ${key.get()}` };
  const reply = await fetch(`api/v1/${path}`, { ...options, headers }).catch(() => {
    throw new Failure(0, "The host did not answer.");
  });
  if (reply.ok) return reply;
  const why = await reply.json().catch(() => ({ message: `The reply was ${reply.status}.` }));
  throw new Failure(reply.status, why.message, why.problems);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const headers = { "Content-Type": "application/json" };
  const reply = await send(path, { method, headers, body: JSON.stringify(body) });
  return reply.status === 204 ? null : reply.json();
}

export const get = (/** @type {string} */ path) => call("GET", path);

/**
 * A template tag for paths with names in them.
 * @param {TemplateStringsArray} parts
 * @param {string[]} names
 */
export const at = (parts, ...names) => String.raw(parts, ...names.map(encodeURIComponent));

/**
 * The events of a stream, as they arrive together.
 * @param {Response} reply
 * @returns {AsyncGenerator<Notice[]>}
 */
export async function* events(reply) {
  const reader = reply.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let part; reader && !(part = await reader.read()).done;) {
    const lines = (unfinished + part.value).split("\n\n");
    unfinished = lines.pop() ?? "";
    yield lines.map((line) => JSON.parse(line.slice("data: ".length)));
  }
}
