// Some values over a span of time, from the recording. A live span is read once, and then only its tail.

import { link } from "./link.js";

const WAIT_MS = 20000, POINTS = 600, OVERLAP_S = 8, LONGEST_TAIL_S = 300, MOST_SKEW_S = 2;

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

// What one side missed while it was down, from the other's recording, if their clocks agree.
async function withGapsFilled(part, names, plant) {
  const holes = part.gaps.filter(([from]) => from > part.first), origin = link.origins.find((each) => each !== part.origin);
  if (!holes.length || !origin || !plant.status.peer_link) return part;
  let other;
  try {
    const [here, there] = await Promise.all([part.origin, origin].map((each) => link.ask(each, "/api/status")));
    if (Math.abs(here.time - there.time) > MOST_SKEW_S) return part;
    other = await ask(origin, names, part.from, part.to, POINTS);
  } catch {
    return part; // the gaps stay, and are drawn
  }
  if (other.step_s !== part.step_s) return part;
  const touches = (start, end) => holes.some(([from, to]) => end >= from && start <= to);
  const isInHole = (time) => touches(time - MOST_SKEW_S, time);
  for (const [name, { low, high, texts }] of Object.entries(part.series)) {
    const theirs = other.series[name];
    part.times.forEach((time, index) => {
      if (theirs.low[index] === null || !touches(time, time + part.step_s)) return;
      low[index] = Math.min(low[index] ?? Infinity, theirs.low[index]);
      high[index] = Math.max(high[index] ?? -Infinity, theirs.high[index]);
    });
    part.series[name].texts = [...texts, ...theirs.texts.filter(([time]) => isInHole(time))].sort(([a], [b]) => a - b);
  }
  const shared = (gap) => other.gaps.map(([from, to]) => [Math.max(from, gap[0]), Math.min(to, gap[1])]).filter(([from, to]) => from < to);
  const own = part.marks.filter(({ kind, time }) => kind === "start" || !isInHole(time)); // it learnt of a failover late
  const marks = [...own, ...other.marks.filter(({ time }) => isInHole(time))].sort((a, b) => a.time - b.time);
  return { ...part, marks, gaps: part.gaps.flatMap((gap) => (holes.includes(gap) ? shared(gap) : [gap])) };
}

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
    const part = await withGapsFilled(await fromEither((origin) => ask(origin, names, from, to, POINTS)), names, plant);
    const leftOut = part.marks_left_out ? [`${part.marks_left_out} marks are left out; zoom in to see them.`] : [];
    return begin(part, [...leftOut, ...part.damage.map((text) => `Damage in the recording: ${text}`)]);
  } catch (error) {
    if (hasNoRecording(error)) return unrecorded(names, from, to, plant);
    throw error;
  }
}
