// Some values over a span of time, from the recording. A live span is read once, and then only its tail.

import { link } from "./link.js";

const WAIT_MS = 20000, POINTS = 600, OVERLAP_S = 8, LONGEST_TAIL_S = 300;

function ask(origin, names, from, to, points) {
  const query = new URLSearchParams({ names, from, to, points });
  return link.ask(origin, `/api/history/trend?${query}`, { waitMs: WAIT_MS });
}

// The first side that has a recording. Either has the master's values.
export async function fromEither(read) {
  let failure;
  for (const origin of link.sourceFirst) {
    try {
      return { ...(await read(origin)), origin };
    } catch (error) {
      failure ??= error;
      if (!hasNoRecording(error) && error === failure) break;
    }
  }
  throw failure;
}

const hasNoRecording = ({ status, message }) => status === 404 || (status === 409 && message.startsWith("nothing is recorded"));

// `buckets` maps a bucket's number to its least and greatest value.
function absorb(data, part) {
  for (const [name, { unit, low, high, texts }] of Object.entries(part.series)) {
    if (!data.series.has(name)) data.series.set(name, { name, unit, buckets: new Map(), texts: [] });
    const series = data.series.get(name);
    part.times.forEach((time, index) => {
      if (low[index] === null) return;
      const bucket = Math.floor((time + 0.001) / data.step), [least, most] = series.buckets.get(bucket) ?? [Infinity, -Infinity];
      series.buckets.set(bucket, [Math.min(least, low[index]), Math.max(most, high[index])]);
    });
    const [lastAt = -Infinity] = series.texts.at(-1) ?? [];
    for (const change of texts) if (change[0] > lastAt && change[1] !== series.texts.at(-1)?.[1]) series.texts.push(change);
  }
  const earlier = data.gaps.filter(([from]) => from < part.from).map(([from, to]) => [from, Math.min(to, part.from)]);
  const [first, ...rest] = part.gaps, joins = first && earlier.at(-1)?.[1] >= first[0];
  data.gaps = joins ? [...earlier.slice(0, -1), [earlier.at(-1)[0], first[1]], ...rest] : [...earlier, ...part.gaps];
  data.marks = [...data.marks.filter(({ time }) => time < part.from), ...part.marks];
  data.to = part.to;
  return data;
}

function forget(data, before) {
  for (const series of data.series.values()) {
    for (const bucket of series.buckets.keys()) if ((bucket + 1) * data.step < before) series.buckets.delete(bucket);
    while (series.texts[1]?.[0] < before) series.texts.shift();
  }
  data.gaps = data.gaps.filter(([, to]) => to > before);
  data.marks = data.marks.filter(({ time }) => time >= before);
  return data;
}

const begin = (part, notes) => absorb({ step: part.step_s, first: part.first, origin: part.origin, source: link.source, series: new Map(), gaps: [], marks: [], notes }, part);

// What any side keeps in memory, with no recording.
async function unrecorded(names, from, to, plant) {
  const { ages_s, series } = await link.ask(link.source, "/api/trends");
  const column = (name) => {
    const values = series[name].map((value) => (value === null ? null : Number(value)));
    return [name, { unit: plant.about.values.find((each) => each.name === name)?.unit ?? "", low: values, high: values, texts: [] }];
  };
  const times = ages_s.map((age) => plant.live.time - age), start = Math.min(times[0] ?? to, to);
  const part = { from, to, step_s: 2, times, first: start, gaps: start > from ? [[from, start]] : [], marks: [] };
  part.series = Object.fromEntries(names.filter((name) => Object.hasOwn(series, name)).map(column));
  return begin(part, ["There is no recording, so only the last ten minutes of the first 16 numbers can be shown."]);
}

// `known` is an earlier answer for the same names and the same length of time.
export async function load(names, from, to, plant, known) {
  const tailS = known?.origin && known.source === link.source ? to - known.to + OVERLAP_S : Infinity;
  if (tailS >= OVERLAP_S && tailS < LONGEST_TAIL_S) {
    const points = Math.min(2000, Math.max(10, Math.ceil(tailS / known.step) + 1));
    return forget(absorb(known, await ask(known.origin, names, to - tailS, to, points)), from);
  }
  try {
    const part = await fromEither((origin) => ask(origin, names, from, to, POINTS));
    const leftOut = part.marks_left_out ? [`${part.marks_left_out} marks are left out; zoom in to see them.`] : [];
    return begin(part, [...leftOut, ...part.damage.map((text) => `Damage in the recording: ${text}`)]);
  } catch (error) {
    if (hasNoRecording(error)) return unrecorded(names, from, to, plant);
    throw error;
  }
}
