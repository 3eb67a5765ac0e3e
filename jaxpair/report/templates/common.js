// Subjects are positions in `data.names`, best first. Names only ever enter the page as text.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const everyone = data.names.map((_, subject) => subject);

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
