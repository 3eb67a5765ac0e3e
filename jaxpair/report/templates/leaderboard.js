const { board } = data;
const FIRST_ROWS = 60;
const MORE_ROWS = 500;
const MOST_TICKS = 5;
const LARGEST_FIRST = ["merit", "lead", "wins", "games"];
const view = { column: "rank", descending: false, rows: FIRST_ROWS };
const collator = new Intl.Collator(undefined, { numeric: true });
const axis = { least: 0, span: 1 };
const across = (merit) => (100 * (merit - axis.least)) / axis.span;

function mark(className, from, to) {
  const made = element("span", className);
  made.style.left = `${across(from)}%`;
  if (to !== undefined) made.style.width = `${across(to) - across(from)}%`;
  return made;
}

// The axis spans the rows on show: on that of thousands, the leaders' bars would be specks.
function drawAxis(shown) {
  byId("axis").replaceChildren();
  if (!shown.length) return;
  const [least, most] = extent(shown.flatMap((one) => [board.low[one], board.high[one]]));
  Object.assign(axis, { least, span: most - least });
  for (const [merit, label] of roundTicks([least, most], MOST_TICKS)) {
    const tick = mark("tick", merit);
    tick.textContent = label;
    byId("axis").append(tick);
  }
}

// Chances of a rank are simulated, so none is shown as certain.
function roughly(chance) {
  if (chance < 0) return "–";
  if (chance < 0.005) return "< 1%";
  return chance >= 0.995 ? "> 99%" : `${Math.round(100 * chance)}%`;
}

function row(subject, firstInactive) {
  const of = (column) => board[column][subject];
  const link = element("a", "", element("bdi", "", data.names[subject]));
  link.href = "#head-to-head";
  link.addEventListener("click", () => compareWithLast(subject));
  const name = element("th", "subject", link);
  name.scope = "row";
  const status = board.status?.[subject] ?? "established";
  if (status !== "established") name.dataset.status = status;
  const marks = [mark("bar", of("low"), of("high")), mark("dot", of("merit"))];
  const origin = across(data.origin);
  if (origin >= 0 && origin <= 100) marks.unshift(mark("origin", data.origin));
  const places = [...new Set([of("best"), of("worst")])].map(plain).join("–");
  return element(
    "tr",
    subject === firstInactive ? "apart" : "",
    element("td", "rank", plain(of("rank"))),
    name,
    element("td", "merit", fixed(of("merit"))),
    element("td", "drawn", element("div", "track", ...marks)),
    element("td", "interval", `${fixed(of("low"))} to ${fixed(of("high"))}`),
    element("td", "best", places),
    element("td", "chance", roughly(of("lead"))),
    element("td", "wins", plain(of("wins"))),
    element("td", "games", plain(of("games"))),
  );
}

function inOrder(a, b) {
  const order =
    view.column === "subject"
      ? collator.compare(data.names[a], data.names[b])
      : board[view.column][a] - board[view.column][b];
  return view.descending ? -order : order;
}

function showBoard() {
  const found = matching(byId("search").value).sort(inOrder).sort(inactiveLast);
  const shown = found.slice(0, view.rows);
  drawAxis(shown);
  const firstInactive = shown.find(isInactive);
  byId("board").tBodies[0].replaceChildren(...shown.map((one) => row(one, firstInactive)));
  byId("count").textContent = found.length
    ? `Showing ${plain(shown.length)} of ${plain(found.length)}`
    : "No ranked subject matches.";
  byId("more").hidden = shown.length === found.length;
  for (const button of document.querySelectorAll("[data-sort]")) {
    const direction = view.descending ? "descending" : "ascending";
    button.parentNode.ariaSort = button.dataset.sort === view.column ? direction : null;
  }
}

function changeView(changes) {
  Object.assign(view, { rows: FIRST_ROWS }, changes);
  showBoard();
}

for (const button of document.querySelectorAll("[data-sort]")) {
  const column = button.dataset.sort;
  button.addEventListener("click", () => {
    const descending = column === view.column ? !view.descending : LARGEST_FIRST.includes(column);
    changeView({ column, descending });
  });
}
byId("search").addEventListener("input", () => changeView({}));
byId("more").addEventListener("click", () => changeView({ rows: view.rows + MORE_ROWS }));
showBoard();
