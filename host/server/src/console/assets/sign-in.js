// Asks for a key, unless this tab has one that works.

import { Failure, get, key } from "./api.js";
import { messageOf } from "./dialogs.js";
import { el, fill, note } from "./dom.js";

/**
 * @param {string} refusal Why the last key stopped working.
 * @returns {Promise<Identity>}
 */
export function signIn(refusal) {
  const secret = el("input", {
    type: "password",
    required: true,
    autocomplete: "current-password",
  });
  const problem = el("p", { className: "error", role: "alert" }, refusal);
  const form = el(
    "form",
    { className: "panel sign-in" },
    el("h1", {}, "dinrail"),
    el("label", {}, "Key", secret),
    problem,
    el("button", { className: "primary" }, "Sign in"),
    note("On the host, ", el("code", {}, "dinrail key add NAME --role operator"), " makes a key."),
  );
  const ask = () => {
    document.title = "dinrail";
    fill(document.body, el("main", {}, form));
    secret.select();
  };

  return new Promise((resolve) => {
    const tryKey = () =>
      get("whoami").then(resolve, (error) => {
        if (error instanceof Failure && error.status === 401) key.forget();
        problem.textContent = messageOf(error);
        ask();
      });
    form.onsubmit = (event) => {
      event.preventDefault();
      // A header cannot carry the rest, and no key has any.
      key.set(secret.value.replace(/[^!-~]/g, ""));
      tryKey();
    };
    if (key.get()) tryKey();
    else ask();
  });
}
