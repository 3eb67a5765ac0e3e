// Charts are drawn at the width of the screen, so that their text keeps its size on a phone.
const MARGIN = { left: 56, right: 14, top: 10, bottom: 44 };
const DAY = 86_400_000;
const FIRST_LINES = 4;
const MOST_LINES = 8;
const MOST_DOTS = 2000;

function shape(parent, tag, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text !== undefined) made.textContent = text;
  parent.append(made);
  return made;
}

function dateTicks([least, most], room) {
  const months = (day) => 12 * new Date(day * DAY).getUTCFullYear() + new Date(day * DAY).getUTCMonth();
  const label = (day, length) => new Date(day * DAY).toISOString().slice(0, length);
  if (most - least < 75) {
    const days = roundTicks([least, most], room / 1.5).filter(([day]) => Number.isInteger(day));
    return days.map(([day]) => [day, label(day, 10)]);
  }
  const span = months(most) - months(least);
  const step = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200].find((one) => span / one <= room) ?? 6000;
  const ticks = [];
  for (let month = step * Math.ceil(months(least) / step); month <= months(most); month += step) {
    const day = new Date(0).setUTCFullYear(Math.floor(month / 12), month % 12) / DAY;
    if (day >= least) ticks.push([day, label(day, step < 12 ? 7 : 4)]);
  }
  return ticks;
}

const wholeTicks = (range, room) => roundTicks(range, room).filter(([at]) => Number.isInteger(at));
const percentTicks = (range, room) =>
  roundTicks(range, room).map(([at]) => [at, `${plain(100 * at)}%`]);

// Each axis is { range, title, ticks }. Gives the drawing, and the way from values to pixels.
function axes(holder, across, up) {
  const width = holder.clientWidth;
  const height = Math.min(360, Math.max(260, 0.5 * width));
  const svg = shape(holder, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
  svg.ariaLabel = `${up.title} against ${across.title}`;
  const scale = ([least, most], from, to) => (value) =>
    +(from + ((to - from) * (value - least)) / (most - least)).toFixed(1);
  const [right, floor] = [width - MARGIN.right, height - MARGIN.bottom];
  const [x, y] = [scale(across.range, MARGIN.left, right), scale(up.range, floor, MARGIN.top)];
  for (const [at, text] of (up.ticks ?? roundTicks)(up.range, 7)) {
    shape(svg, "path", { class: "grid", d: `M${MARGIN.left} ${y(at)}H${right}` });
    shape(svg, "text", { x: MARGIN.left - 6, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  for (const [at, text] of (across.ticks ?? roundTicks)(across.range, width / 75)) {
    shape(svg, "path", { class: "grid", d: `M${x(at)} ${MARGIN.top}V${floor + 4}` });
    const anchor = x(at) > width - 3.5 * text.length ? "end" : "middle";
    shape(svg, "text", { x: x(at), y: floor + 18, "text-anchor": anchor }, text);
  }
  const middle = { "text-anchor": "middle" };
  shape(svg, "text", { x: (MARGIN.left + right) / 2, y: height - 6, ...middle }, across.title);
  shape(svg, "text", { transform: `translate(12 ${floor / 2}) rotate(-90)`, ...middle }, up.title);
  const points = (xs, ys) => xs.map((value, at) => `${x(value)},${y(ys[at])}`);
  return { svg, x, y, points };
}

function chart(id, draw) {
  const holder = byId(id);
  let width = 0;
  const redraw = () => {
    width = holder.clientWidth;
    holder.replaceChildren();
    draw(holder);
  };
  addEventListener("resize", () => holder.clientWidth !== width && redraw());
  redraw();
  return redraw;
}

function showHistory({ dated, lines }) {
  // By colour, so that a line keeps its own when another goes.
  const leaders = activeFirst.filter((subject) => subject < lines.length).slice(0, FIRST_LINES);
  const shown = Array.from({ length: MOST_LINES }, (_, at) => leaders[at] ?? null);
  const drawn = () => shown.flatMap((one, at) => (one === null ? [] : [[one, `var(--line${at})`]]));
  const edge = (line, side) => line.merit.map((merit, at) => merit + side * line.half[at]);
  const redraw = chart("history-chart", (holder) => {
    const chosen = drawn().map(([subject]) => lines[subject]);
    const times = chosen.flatMap((line) => line.when);
    const ticks = dated ? dateTicks : times.every(Number.isInteger) ? wholeTicks : roundTicks;
    const ends = chosen.flatMap((line) => [...edge(line, -1), ...edge(line, 1)]);
    const { svg, x, y, points } = axes(
      holder,
      { range: extent(times), title: "Time", ticks },
      { range: extent(ends), title: `Merit, ${data.scale}` },
    );
    for (const [subject, color] of drawn()) {
      const line = lines[subject];
      const outline = [...points(line.when, edge(line, 1)), ...points(line.when, edge(line, -1)).reverse()];
      shape(svg, "polygon", { class: "band", color, points: outline.join(" ") });
    }
    for (const [subject, color] of drawn()) {
      const { when, merit } = lines[subject];
      shape(svg, "polyline", { class: "line", color, points: points(when, merit).join(" ") });
      shape(svg, "ellipse", { class: "point", color, cx: x(when.at(-1)), cy: y(merit.at(-1)), rx: 3, ry: 3 });
    }
  });

  function update() {
    const keys = drawn().map(([subject, colour]) => {
      const button = element("button", "", swatch(colour), element("bdi", "", data.names[subject]));
      button.disabled = drawn().length === 1;
      button.title = "Remove from the chart";
      button.addEventListener("click", () => change(shown.indexOf(subject), null));
      return button;
    });
    byId("history-key").replaceChildren(...keys);
    const others = everyone.slice(0, lines.length).filter((subject) => !shown.includes(subject));
    others.sort((a, b) => collator.compare(data.names[a], data.names[b]));
    const full = !shown.includes(null);
    byId("history-add").replaceChildren(
      new Option(full ? "Remove a subject to add another" : "Add a subject", ""),
      ...others.map((subject) => new Option(data.names[subject], subject)),
    );
    byId("history-add").disabled = full || !others.length;
  }

  function change(colour, subject) {
    shown[colour] = subject;
    update();
    redraw();
  }

  byId("history-add").addEventListener("change", ({ target }) =>
    change(shown.indexOf(null), Number(target.value)),
  );
  update();
}

function showShares({ results, chances, observed }) {
  const colours = results.map((_, at) => resultColour(at, results.length));
  byId("results-key").append(...results.map((name, at) => element("span", "", swatch(colours[at]), name)));
  chart("results-chart", (holder) => {
    const highest = extent([...chances.shares, ...observed.shares].flat())[1];
    const { svg, x, y, points } = axes(
      holder,
      { range: extent(chances.gaps), title: `The favourite's lead, ${data.scale}` },
      { range: [0, Math.min(1, 1.08 * highest)], title: "Chance for the favourite", ticks: percentTicks },
    );
    colours.forEach((color, result) => {
      const line = points(chances.gaps, chances.shares[result]).join(" ");
      shape(svg, "polyline", { class: "line", color, points: line });
      observed.gaps.forEach((gap, bin) => {
        const share = observed.shares[result][bin];
        const dot = shape(svg, "ellipse", { class: "point", color, cx: x(gap), cy: y(share), rx: 3.5, ry: 3.5 });
        shape(dot, "title", {}, `${results[result]}: ${percent(share)}`);
      });
    });
  });
}

function showExplained(explained) {
  const stride = Math.ceil(everyone.length / MOST_DOTS);
  chart("features-chart", (holder) => {
    const [least, most] = extent([...explained, ...board.merit]);
    const range = [least - 0.04 * (most - least), most + 0.04 * (most - least)];
    const { svg, x, y, points } = axes(
      holder,
      { range, title: "Merit that the features explain" },
      { range, title: `Merit, ${data.scale}` },
    );
    shape(svg, "polyline", { class: "line", color: "var(--quiet)", points: points(range, range).join(" ") });
    for (const subject of everyone.filter((one) => one % stride === 0)) {
      const at = { cx: x(explained[subject]), cy: y(board.merit[subject]), rx: 3.5, ry: 3.5 };
      const dot = shape(svg, "ellipse", { class: "point", color: "var(--accent)", ...at });
      shape(dot, "title", {}, data.names[subject]);
    }
  });
}

if (data.history) showHistory(data.history);
if (data.shares) showShares(data.shares);
if (data.explained) showExplained(data.explained);
