// Numbers, times and names as an operator reads them.

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const count = (n, one, many = `${one}s`) => `${n} ${n === 1 ? one : many}`;
export const isWithin = (name, unit) => unit === "" || name === unit || name.startsWith(`${unit}.`);
const pad = (n) => String(n).padStart(2, "0");

export function number(value) {
  const size = Math.abs(value);
  if (Number.isInteger(value)) return String(value);
  return size >= 10 ? value.toFixed(1) : size >= 1 ? value.toFixed(2) : size >= 0.01 ? value.toFixed(3) : value.toExponential(1);
}

// A measured value, rounded.
export function format(value, unit = "") {
  if (unit === "s" && typeof value === "number") return duration(value);
  return spell(value, unit, number);
}

// A shown value. A whole float keeps its decimal, so that the digits do not jump about.
export function shown({ type, unit }, value) {
  const isWholeFloat = type === "float" && unit !== "s" && Number.isInteger(value);
  return isWholeFloat ? spell(value, unit, (each) => each.toFixed(1)) : format(value, unit);
}

// A value that somebody has set, to the last digit.
export const exact = (value, unit = "") => spell(value, unit, (each) => (each !== 0 && Math.abs(each) < 1e-3 ? each.toExponential() : String(each)));

function spell(value, unit, digits) {
  if (value === null || value === undefined || value === "") return "–";
  if (typeof value === "boolean") return value ? "on" : "off";
  let text = typeof value === "number" ? digits(value) : String(value);
  if (Array.isArray(value)) text = value.map((each) => spell(each, "", digits)).join(" / ");
  else if (typeof value === "object") text = Object.entries(value).map(([k, v]) => `${k} ${spell(v, "", digits)}`).join(", ");
  return unit ? `${text}\u00a0${unit}` : text;
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (seconds < 10) return `${number(seconds)} s`;
  if (whole < 120) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${pad(whole % 60)} s`;
  return `${Math.floor(whole / 3600)} h ${pad(Math.floor(whole / 60) % 60)} min`;
}

// "2026-03-14 09:26:53", in the browser's time zone.
export const stamp = (time) => new Date(time * 1000).toLocaleString("sv");

export function clock(time) {
  const [day, hour] = stamp(time).split(" ");
  return stamp(Date.now() / 1000).startsWith(day) ? hour : `${day} ${hour}`;
}

// "tube1.zone_c_2", in °C and seen from tube1, is "Zone 2".
export function label(name, unit = "", owner = "") {
  const own = owner && name.startsWith(`${owner}.`) ? name.slice(owner.length + 1) : name;
  const suffix = (unit ?? "").toLowerCase().replace("/", "_per_").replace(/[^a-z_]/g, "");
  const bare = suffix ? own.replace(new RegExp(`_${suffix}(?=$|[_.])`), "") : own;
  return capital(bare.replace(/[._]+/g, " ").trim());
}

export const alarmTitle = ({ owner, text }) => (owner ? `${label(owner)}: ${text}` : text);

export function range({ low, high }) {
  const [hasLow, hasHigh] = [low, high].map((limit) => typeof limit === "number");
  return hasLow && hasHigh ? `${low} to ${high}` : hasLow ? `at least ${low}` : hasHigh ? `at most ${high}` : "";
}
