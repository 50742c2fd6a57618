"use strict";
// Names from data files only ever enter the page as textContent. Figures come escaped from the server.

const $ = id => document.getElementById(id);
const TITLES = {psms: "Matches", prsms: "Matches", proforma: "Sequence", precursor_mz: "m/z", q_value: "q-value",
                mass_error: "Error (Da)", proteoform_mass: "Mass (Da)"};
const DECIMALS = {precursor_mz: 4, mass_error: 4, shift: 4, proteoform_mass: 3, score: 2, similarity: 2, q_value: 4};
const state = {table: "", text: "", sort: "", descending: false, everything: false, page: 0};
const latest = {};
let tables = [];

const title = name => TITLES[name] ?? name[0].toUpperCase() + name.slice(1).replace("_", " ");
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
// The figure's caption repeats some columns, so they make room for it.
const classes = (name, number) => `${number ? "n" : ""} ${["file", "precursor_mz", "mass_error"].includes(name) ? "captioned" : ""}`;
const hasSpectra = table => ["psms", "prsms", "clusters"].includes(table);

// Gives null if a later request to the same path has overtaken this one.
async function ask(path, query) {
  const turn = latest[path] = {};
  const answer = await fetch(`${path}?${new URLSearchParams(query)}`).then(response => response.json())
    .catch(() => ({error: "The viewer has stopped. Start it again with daskms view."}));
  return latest[path] === turn ? answer : null;
}

function cell(name, value) {
  const number = typeof value === "number";
  const shown = value === null || value === false ? "" : value === true ? "yes" : name in DECIMALS ? value.toFixed(DECIMALS[name])
    : name === "file" ? value.split("/").pop() : String(value);
  return element("td", {textContent: shown, title: number ? "" : value ?? "", className: classes(name, number)});
}

async function draw(row, line) {
  for (const other of $("rows").children) other.classList.toggle("chosen", other === line);
  const answer = await ask("figure", {row: row.row});
  if (answer?.error) $("figure").textContent = answer.error;
  else if (answer && hasSpectra(state.table)) $("figure").innerHTML = answer.svg;
}

// A protein leads to its peptides, a peptide to its matches, and a match to its spectrum.
function open(row, line) {
  if (hasSpectra(state.table)) return draw(row, line);
  if (state.table === "mass_shifts") return;
  const text = state.table === "proteins" ? `proteins:${row.proteins.split(";")[0]}` : `sequence:${row.sequence}`;
  show({table: tables[tables.indexOf(state.table) + 1], text: $("text").value = text, sort: "", page: 0}, true);
}

async function show(change, drawFirst = false) {
  if (change.table) $("figure").replaceChildren();
  const answer = await ask("rows", Object.assign(state, change));
  if (!answer) return;
  if (answer.error) return $("count").textContent = answer.error;
  const {columns, rows, total, size} = answer, first = (state.page = answer.page) * size;
  $("everything").parentNode.hidden = state.table === "clusters" || state.table === "mass_shifts";
  for (const tab of $("tabs").children) tab.ariaPressed = tab.value === state.table;
  $("head").replaceChildren(...columns.map(name => element("th", {
    textContent: title(name),
    className: classes(name, rows.some(row => typeof row[name] === "number")),
    ariaSort: name !== state.sort ? "none" : state.descending ? "descending" : "ascending",
    onclick: () => show({sort: name, descending: name === state.sort && !state.descending, page: 0}),
  })));
  $("rows").replaceChildren(...rows.map(row => {
    const line = element("tr", {className: row.decoy ? "decoy" : "", tabIndex: 0, onclick: () => open(row, line),
                                onkeydown: event => event.key === "Enter" && open(row, line)});
    line.append(...columns.map(name => cell(name, row[name])));
    return line;
  }));
  $("count").textContent = total ? `${(first + 1).toLocaleString()} to ${(first + rows.length).toLocaleString()} of ${total.toLocaleString()}` : "No rows";
  $("previous").disabled = !first;
  $("next").disabled = first + size >= total;
  if (drawFirst && rows.length && hasSpectra(state.table)) draw(rows[0], $("rows").firstChild);
}

let typing;
$("text").oninput = () => (clearTimeout(typing), typing = setTimeout(() => show({text: $("text").value, page: 0}), 200));
$("everything").onchange = () => show({everything: $("everything").checked, page: 0});
$("previous").onclick = () => show({page: state.page - 1});
$("next").onclick = () => show({page: state.page + 1});

ask("about", {}).then(about => {
  tables = about.tables;
  $("summary").textContent = about.summary.replace(/([^:.])\n/g, "$1, ").replace(/\s+/g, " ");
  $("tabs").append(...tables.map(table => element("button", {
    textContent: title(table), value: table, onclick: () => show({table, text: $("text").value = "", sort: "", page: 0}),
  })));
  show({table: tables[0]});
});
