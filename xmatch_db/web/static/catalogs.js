// The views of a catalogue, and of a search.

import { get, href } from "./api.js";
import { chart, colour, ellipse95, ellipseText } from "./chart.js";
import { beside, facts, faint, folded, heading, html, link, pagedTable, section, swatch, table, tiles, warning } from "./dom.js";
import { degrees, fixed, plural, position, sexagesimal, when } from "./format.js";
import { listOverview } from "./masters.js";

const SHOWN_COLUMNS = 30;
export const KINDS = { catalog: "Catalogue", attached: "Attached table", master_list: "Master list" };

export const sourceHref = (catalog, id) => href("source", { catalog, id });

export async function catalogView({ name }, { about }) {
  const catalog = await get(["catalogs", name]);
  const isList = catalog.kind === "master_list";
  const [id, ...others] = catalog.columns;
  const names = others.filter((column) => column.name === "name");
  const columns = [{ ...id, cell: (row) => link(sourceHref(name, row.source_id), row.source_id) }, ...names,
    ...others.filter((column) => column.name !== "name")].slice(0, SHOWN_COLUMNS);
  const more = catalog.columns.length - columns.length;
  return [
    heading(catalog.name, `${KINDS[catalog.kind]} in ${catalog.table}, changed ${when(catalog.loaded_at)}`),
    catalog.warnings.map(warning),
    isList ? await listOverview(name) : tiles([
      ["sources", catalog.row_count],
      [`deg², ${catalog.area_origin === "moc" ? "from a MOC" : catalog.area_origin}`, catalog.area_deg2.toPrecision(4)],
      ["index", catalog.indexes.join(", ") || "no"],
    ]),
    section(isList ? "Masters" : "Sources", await pagedTable(columns, ["catalogs", name, "sources"]),
      more > 0 && faint(`This leaves out ${plural(more, "column")}. A source's page shows all that have a value.`)),
    about.matches && section("Cross-match", link(href("match", { catalog: name }), `Match a table of your own with ${name}`), "."),
    section("Cone search", "For TOPCAT, Aladin or pyvo: ",
      html("code", {}, `${new URL(`scs/${encodeURIComponent(catalog.name)}`, document.baseURI)}?`)),
    !isList && folded("How it was read", facts({ from: catalog.origin, ...catalog.column_mapping })),
    folded(plural(catalog.columns.length, "column"), table(
      [{ name: "name" }, { name: "type" }, { name: "unit" }, { name: "description", kind: "prose" }], catalog.columns)),
  ];
}

export async function searchView({ q, radius = "30" }, { catalogs }) {
  const answers = await Promise.all(catalogs.map(({ name }) =>
    get(["catalogs", name, "search"], { q, radius_arcsec: radius }).then(
      (answer) => ({ name, ...answer }), (error) => ({ name, items: [], error: error.message }))));
  const centre = answers.find((answer) => answer.centre)?.centre;
  const hits = answers.filter((answer) => answer.items.length).map((answer, place) => ({ ...answer, tint: colour(place) }));
  const errors = new Set(answers.map((answer) => answer.error).filter(Boolean));
  const total = hits.reduce((sum, hit) => sum + hit.items.length, 0);
  const around = hits.filter((hit) => hit.centre);
  const tables = hits.map((hit) => found(hit, around.length > 0));
  const marks = around.flatMap((hit) => hit.items.map((source) => ({
    at: source, ellipses: ellipse95(source), colour: hit.tint, key: `${hit.name} ${source.source_id}`,
    title: `${hit.name} ${source.name ?? source.source_id}`, href: sourceHref(hit.name, source.source_id),
  })));
  const legend = around.map((hit) => [hit.tint, hit.name]);
  const caption = "Ellipses hold 95%. Positions are as stored, each at its own epoch.";
  return [
    heading(q, hits.some((hit) => hit.truncated) && "The first ", plural(total, "source"),
      centre && `; searched within ${radius}″ of ${position(centre)}`),
    [...errors].map(warning),
    total > 0 && section(null, marks.length ? beside(chart({ marks, legend, caption, radius: Number(radius) }), tables) : tables),
    !total && !errors.size && section(null, centre ? "Nothing lies there. Try a wider radius."
      : "No source has that id, and no name begins that way. Names are case-sensitive, and are not looked up elsewhere."),
  ];
}

function found(hit, hasChart) {
  const named = (source) => source.name ?? source.designation;
  return [
    html("h3", {}, hasChart && hit.centre && swatch(hit.tint), link(href("catalog", { name: hit.name }), hit.name),
      !hit.centre && ", by name"),
    table([
      { name: "Source", cell: (source) => link(sourceHref(hit.name, source.source_id), named(source) ?? source.source_id) },
      hit.centre ? { name: "Distance", unit: "arcsec", kind: "number", cell: (source) => fixed(source.separation_arcsec, 2) }
        : { name: "Position", cell: (source) => link(href("search", { q: degrees(source) }), sexagesimal(source)) },
      hit.items.some((source) => source.err_major_arcsec)
        && { name: "95% ellipse", unit: "arcsec", cell: (source) => ellipseText(ellipse95(source)) },
    ].filter(Boolean), hit.items, (source) => `${hit.name} ${source.source_id}`),
  ];
}
