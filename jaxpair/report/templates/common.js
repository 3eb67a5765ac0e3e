// Subjects are positions in `data.names`, best first. Names only ever enter the page as text.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const everyone = data.names.map((_, subject) => subject);
const isInactive = (subject) => data.board.status?.[subject] === "inactive";
const inactiveLast = (a, b) => isInactive(a) - isInactive(b);
const activeFirst = [...everyone].sort(inactiveLast);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 2 }).format;

function fixed(value, digits = data.digits) {
  const size = Math.abs(value).toFixed(digits);
  return value < 0 && Number(size) > 0 ? `−${size}` : size;
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const searchable = data.names.map(folded);

function matching(query) {
  const wanted = folded(query.trim());
  return everyone.filter((subject) => searchable[subject].includes(wanted));
}

function extent(values) {
  const least = values.reduce((sofar, value) => Math.min(sofar, value));
  const most = values.reduce((sofar, value) => Math.max(sofar, value));
  return most > least ? [least, most] : [least - 0.5, most + 0.5];
}

// About `room` round values, each with its label.
function roundTicks([least, most], room) {
  const power = 10 ** Math.floor(Math.log10((most - least) / room));
  const step = power * ([1, 2, 5].find((times) => (most - least) / (times * power) <= room) ?? 10);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const ticks = [];
  for (let count = Math.ceil(least / step); count * step <= most + 1e-9 * step; count++) {
    ticks.push([count * step, fixed(count * step, digits)]);
  }
  return ticks;
}

// From the best result to the worst: blue, grey for a draw, and orange; paler for a mild grade.
function resultColour(result, count) {
  const side = result - (count - 1) / 2;
  if (side === 0) return "var(--draw)";
  const depth = 100 - (60 * ((count - 1) / 2 - Math.abs(side))) / Math.max(1, count / 2 - 1.5);
  return `color-mix(in srgb, var(--line${side < 0 ? 0 : 1}) ${Math.max(depth, 25)}%, var(--paper))`;
}

function swatch(colour) {
  const made = element("span", "swatch");
  made.style.color = colour;
  return made;
}
