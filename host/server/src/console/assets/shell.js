// What is on every page: the mode, the way to the others, and whatever is abnormal.

/** @import { Site } from "./site.js" */
import { call, key } from "./api.js";
import { banners } from "./banners.js";
import { attempt, confirm, toast } from "./dialogs.js";
import { button, el, fill, note, setText } from "./dom.js";
import { counted } from "./format.js";
import { PAGES } from "./pages/index.js";

/** @param {Site} site */
export function shell(site) {
  const links = PAGES.map(({ path, title }) => el("a", { href: `#/${path}` }, title));
  const [mode, abnormal, main] = [
    modeSwitch(site),
    banners(site),
    el("main", {}, note("Connecting…")),
  ];
  const signOut = () => {
    key.forget();
    location.reload();
  };
  const header = el(
    "header",
    { className: "bar" },
    el("h1", {}, "dinrail"),
    el("nav", { ariaLabel: "Pages" }, ...links),
    el("span", { className: "who" }, `${site.identity.name} · ${site.identity.role}`),
    button("Sign out", signOut, { className: "plain" }),
    mode.element,
  );

  /** @type {{ hash: string, view: View } | undefined} */
  let open;
  const update = () => {
    mode.update();
    abnormal.update();
    document.body.classList.toggle("lost", Boolean(site.lostAt));
    document.body.classList.toggle("has-forces", site.forces.size > 0);
    const alert = site.lostAt ? "LOST · " : site.forces.size > 0 ? "FORCED · " : "";
    document.title = `${alert}dinrail · ${location.host}`;
    links.forEach((link, index) => (link.hidden = PAGES[index].offered?.(site) === false));
    main.inert = Boolean(site.lostAt);
    if (!site.scan) return;

    if (open?.hash !== location.hash) {
      const [, path, name] = location.hash.split("/");
      const page = PAGES.find((page) => page.path === path) ?? PAGES[0];
      links.forEach((link, index) => (link.ariaCurrent = PAGES[index] === page ? "page" : null));
      open = { hash: location.hash, view: page.view(site, name) };
      fill(main, open.view.element);
      scrollTo(0, 0);
    }
    open.view.update?.();
  };
  const top = el("div", { className: "top" }, header, ...abnormal.above);
  const bottom = el("footer", {}, toast, ...abnormal.below);
  return { element: el("div", { className: "shell" }, top, main, bottom), update };
}

/** A stop asks no question. A start does, since it moves things. @param {Site} site */
function modeSwitch(site) {
  const switchTo = (/** @type {string} */ mode) =>
    attempt(() => call("PUT", "scan", { mode }).finally(site.poll));
  const askToRun = async () => {
    const forces =
      site.forces.size > 0 ? `, and ${counted(site.forces.size, "force")} will apply` : "";
    const consequence = `Outputs will leave their safe values${forces}.`;
    if (await confirm("Run the site?", consequence, "Run")) switchTo("run");
  };
  const [state, run] = [
    el("strong", { role: "status", ariaLabel: "Mode" }),
    button("Run…", askToRun),
  ];
  const stop = button("Stop", () => switchTo("stop"));
  return {
    element: el(
      "div",
      { className: "mode" },
      state,
      ...(site.mayEverywhere("operator") ? [run, stop] : []),
    ),
    update() {
      const mode = site.lostAt ? undefined : site.scan?.mode;
      setText(state, mode ?? "?", mode ?? "");
      run.hidden = mode !== "stop";
      stop.hidden = mode === "stop";
    },
  };
}
