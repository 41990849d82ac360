"use strict";
const report = JSON.parse(document.getElementById("data").textContent);

// Options are picked by position and written as text, so that no name can be taken for markup.
function addSelector(place, label, options, first, changed) {
  const select = document.createElement("select");
  options.forEach((option, position) => select.add(new Option(option, position, false, option === first)));
  select.addEventListener("change", changed);
  const name = Object.assign(document.createElement("span"), { textContent: label });
  place.appendChild(document.createElement("label")).append(name, select);
  return () => options[select.selectedIndex];
}

function optionsOf(rows, column) {
  const values = [...new Set(rows.map((row) => row[column]))];
  if (column === "group" || column === "candidate") return values;
  const isTotal = (value) => value === "All" || value === "Average";
  return values.sort((a, b) => isTotal(b) - isTotal(a) || a.localeCompare(b, "en", { numeric: true }));
}

function setUp(element, figure) {
  const [choices, chart, note] = [".choices", ".chart", ".note"].map((part) => element.querySelector(part));
  let drawn = null;
  let queue = Promise.resolve();
  const redraw = () => {
    element.dataset.state = "drawing";
    const mine = (queue = queue.then(draw));
    return mine.then(() => mine === queue && (element.dataset.state = "drawn"));
  };
  const picked = figure.choices.map(([column, label]) => [
    column,
    addSelector(choices, label, optionsOf(figure.rows, column), figure.rows[0][column], redraw),
  ]);
  const views = new Map(figure.views);
  const names = [...views.keys()];
  const view = names.length > 1 ? addSelector(choices, "Show", names, names[0], redraw) : () => names[0];

  async function draw() {
    const rows = figure.rows.filter((row) => picked.every(([column, value]) => row[column] === value()));
    drawn?.finalize();
    drawn = null;
    chart.replaceChildren();
    if (!rows.length) {
      note.textContent = `There are no results for these choices${report.withheld ? ", or they are withheld" : ""}.`;
      return;
    }
    note.textContent = rows[0].note ?? "";
    const spec = { ...views.get(view()), data: { values: structuredClone(rows) }, config: report.config };
    drawn = await vegaEmbed(chart, report.mark ? { ...spec, title: report.mark } : spec, {
      actions: false,
      renderer: "svg",
      mode: "vega-lite",
    });
  }
  return redraw();
}

Promise.all([...document.querySelectorAll("figure")].map((element, at) => setUp(element, report.figures[at]))).then(
  () => (document.body.dataset.state = "drawn"),
);
