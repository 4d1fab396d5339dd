// Signs in, and then keeps the page on the screen up to date.

import { key } from "./api.js";
import { follow } from "./connection.js";
import { fill } from "./dom.js";
import { shell } from "./shell.js";
import { signIn } from "./sign-in.js";
import { Site } from "./site.js";

const REFRESH_MS = 100;

// A link carries its key in the fragment, which browsers never send. It is kept out of the history too.
function takeKeyFromLink() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("key");
  if (secret) {
    key.set(secret);
    history.replaceState(null, "", location.pathname);
  }
  return Boolean(secret);
}

takeKeyFromLink();
addEventListener("hashchange", () => takeKeyFromLink() && location.reload());

for (let refusal = ""; ;) {
  const site = new Site(await signIn(refusal));
  const { element, update } = shell(site);
  fill(document.body, element);
  const refreshing = setInterval(update, REFRESH_MS);
  refusal = await follow(site);
  clearInterval(refreshing);
  key.forget();
}
