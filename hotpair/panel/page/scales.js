// A chart's axes: round numbers and round times.

import { stamp } from "./words.js";

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 604800, 2592000];
const steps = (first, last, step) => Array.from({ length: Math.max(0, Math.round((last - first) / step) + 1) }, (_, n) => first + n * step);

function tickText(value, step) {
  const size = Math.abs(value);
  if (size < step / 1e6) return "0";
  return size >= 1e6 || size < 1e-3 ? Number(value.toPrecision(4)).toExponential() : String(Number(value.toPrecision(7)));
}

// {ticks: [[value, text]], share(value)}, where a share runs from 0 at the bottom to 1 at the top.
export function valueScale(low, high, unit) {
  if (low > 0 && high / low > 1000 && /bar|pa$|torr/i.test(unit)) { // a vacuum spans decades
    const bottom = Math.floor(Math.log10(low)), top = Math.ceil(Math.log10(high)), every = Math.ceil((top - bottom) / 5);
    const ticks = steps(bottom, top, 1).filter((power) => power % every === 0).map((power) => [10 ** power, tickText(Number(`1e${power}`), 0)]);
    return { ticks, share: (value) => (Math.log10(value) - bottom) / (top - bottom) };
  }
  const least = Math.max(Math.abs(low), Math.abs(high)) / 100 || 1; // so that noise does not fill the chart
  if (high - low < least) [low, high] = low === 0 ? [0, least] : [(low + high - least) / 2, (low + high + least) / 2];
  const rough = (high - low) / 5, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const bottom = Math.floor(low / step) * step, top = Math.ceil(high / step) * step;
  return { ticks: steps(bottom, top, step).map((value) => [value, tickText(value, step)]), share: (value) => (value - bottom) / (top - bottom) };
}

// [[time, text]], round in the browser's time zone.
export function timeTicks(from, to, most) {
  const step = TIME_STEPS_S.find((each) => (to - from) / each <= most) ?? (to - from) / most;
  const offset = (time) => new Date(time * 1000).getTimezoneOffset() * 60;
  const local = steps(Math.ceil((from - offset(from)) / step) * step, Math.floor((to - offset(to)) / step) * step, step);
  return local.map((each) => each + offset(each + offset(from))).map((time) => {
    const [day, hour] = stamp(time).split(" ");
    return [time, hour === "00:00:00" ? day.slice(5) : step < 60 ? hour : hour.slice(0, 5)];
  });
}
