// Numbers and positions as astronomers read them.

export const count = (value) => value.toLocaleString("en-US");
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export function bytes(value) {
  const place = Math.min(3, Math.floor(Math.log10(value || 1) / 3));
  return `${Number((value / 1000 ** place).toPrecision(3))} ${["bytes", "kB", "MB", "GB"][place]}`;
}
export const words = (key) => key.replaceAll("_", " ");
export const when = (time) => (time ? `${new Date(time).toISOString().slice(0, 16).replace("T", " ")} UTC` : "");
export const fixed = (value, digits) => value?.toFixed(digits) ?? "";

// Never 1 or 0 for what is merely close to it.
export function probability(value) {
  if (value == null) return "";
  return value > 0.9995 ? ">0.999" : value < 0.0005 ? "<0.001" : value.toFixed(3);
}

export function plain(value, name = "") {
  if (value == null) return "";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.map((each) => plain(each)).join(", ");
  if (typeof value === "object") return Object.entries(value).map(([key, v]) => `${words(key)} ${plain(v)}`).join("; ");
  if (typeof value !== "number") return value;
  if (name === "ra_deg" || name === "dec_deg") return value.toFixed(6);
  if (Number.isSafeInteger(value)) return String(value);
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e9) return value.toExponential(3);
  return size < 0.01 ? value.toPrecision(3) : value.toFixed(4);
}

function sixtieths(value, digits, wrap) {
  const scale = 10 ** digits;
  const total = Math.round(value * 3600 * scale) % (wrap * 3600 * scale);
  const two = (part) => String(Math.floor(part)).padStart(2, "0");
  const seconds = ((total % (60 * scale)) / scale).toFixed(digits).padStart(3 + digits, "0");
  return `${two(total / (3600 * scale))}:${two((total / (60 * scale)) % 60)}:${seconds}`;
}

export const sexagesimal = ({ ra_deg, dec_deg }) =>
  `${sixtieths(ra_deg / 15, 3, 24)} ${dec_deg < 0 ? "−" : "+"}${sixtieths(Math.abs(dec_deg), 2, 360)}`;
export const degrees = ({ ra_deg, dec_deg }) => `${ra_deg.toFixed(6)} ${dec_deg < 0 ? "" : "+"}${dec_deg.toFixed(6)}`;
export const position = (place) => `${sexagesimal(place)}  ·  ${degrees(place)} (ICRS)`;
