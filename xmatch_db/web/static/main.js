// Shows the view that the address names, so that every view can be bookmarked.

import { all, get, href } from "./api.js";
import { catalogView, searchView } from "./catalogs.js";
import { heading, html, warning } from "./dom.js";
import { count } from "./format.js";
import { jobView } from "./job.js";
import { reviewView } from "./masters.js";
import { matchView } from "./match.js";
import { apiView, feedView, homeView } from "./overview.js";
import { runView } from "./runs.js";
import { sourceView } from "./source.js";

const VIEWS = new Map(Object.entries({
  catalog: catalogView, search: searchView, run: runView, source: sourceView, review: reviewView, feed: feedView, api: apiView,
  match: matchView, job: jobView,
}));
const [main, nav, form] = ["main", "nav", "#search"].map((selector) => document.querySelector(selector));
let latest = 0;

function contents({ catalogs, runs, about }, current) {
  const entry = (target, name, size) =>
    html("a", { href: target, "aria-current": name === current && "page" },
      html("span", {}, name.split(/(?<=_)/).map((part) => [part, html("wbr")])), html("small", {}, size));
  const group = (title, entries) => entries.length > 0 && [html("h2", {}, title), entries];
  const ofKind = (isList) => catalogs.filter((each) => (each.kind === "master_list") === isList)
    .map((each) => entry(href("catalog", { name: each.name }), each.name, count(each.row_count)));
  return html("div", {},
    about.matches && html("a", { class: "button primary", href: href("match") }, "Match a table"),
    group("Catalogues", ofKind(false)),
    group("Master lists", ofKind(true)),
    group("Runs", runs.map((run) =>
      entry(href("run", { name: run.name }), run.name, run.status === "done" ? count(run.counts.matches) : run.status))),
    group("Service", [entry(href("feed"), "Latest changes"), entry(href("api"), "For programs")]));
}

async function show() {
  const turn = ++latest;
  const address = new URL(location.hash.replace(/^#\/*/, "/"), location.origin);
  const parameters = Object.fromEntries(address.searchParams);
  if (parameters.q) [form.q.value, form.radius.value] = [parameters.q, parameters.radius ?? 30];
  main.ariaBusy = "true";
  let view;
  try {
    const [catalogs, runs, about] = await Promise.all([all(["catalogs"]), all(["runs"]), get([])]);
    if (turn === latest) nav.replaceChildren(contents({ catalogs, runs, about }, parameters.name ?? parameters.catalog ?? parameters.list));
    view = await (VIEWS.get(address.pathname.slice(1)) ?? homeView)(parameters, { catalogs, runs, about });
  } catch (error) {
    view = [heading("This cannot be shown"), warning(error.message)];
  }
  if (turn !== latest) return;  // the user has moved on
  main.replaceChildren(html("div", {}, view));
  main.ariaBusy = "false";
  document.title = `${main.querySelector("h1").textContent} · xmatch-db`;
  scrollTo(0, 0);
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const target = href("search", { q: form.q.value, radius: form.radius.value });
  if (location.hash === target) show();
  else location.hash = target;
});
addEventListener("hashchange", show);
show();
