// Drawing on canvases. The work for a frame depends on its pixels, not on how many jobs there are.

import { countBefore, data, number } from "./model.js";

/** @typedef {import("./model.js").Row} Row */
/** @typedef {import("./model.js").Span} Span */
/** @typedef {CanvasRenderingContext2D} Pen */

export const [LABEL_WIDTH, ROW_HEIGHT, MAX_ROWS] = [130, 30, 150];
const [FIGURE_HEIGHT, AXIS_HEIGHT, RIGHT_MARGIN] = [64, 24, 12];
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#7b61c9", "#6b7785"];
const [INK, FAINT, ALARM] = ["#1c2430", "#e2e6ec", "#c62828"];
const GLYPHS = { release: "↑", deadline: "↓", miss: "✕", rejection: "○", steal: "◆" };

/** The part of the run on show, and the chosen instant. */
export const view = { from: 0, to: Math.max(data.end, 1), width: 1, instant: 0 };

/** @type {(time: number) => number} */
export const xOf = (time) => LABEL_WIDTH + ((time - view.from) / (view.to - view.from)) * view.width;
/** @type {(x: number) => number} */
export const timeOf = (x) => view.from + ((x - LABEL_WIDTH) / view.width) * (view.to - view.from);

/** @type {(canvas: HTMLCanvasElement, height: number) => Pen} */
function cleared(canvas, height) {
  canvas.style.height = `${height}px`;
  [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, height * devicePixelRatio];
  const pen = /** @type {Pen} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return pen;
}

/** @type {(pen: Pen, colour: string, x: number, y: number, width: number, height: number) => void} */
function box(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** @type {(pen: Pen, text: string, x: number, y: number, align?: CanvasTextAlign, colour?: string) => void} */
function write(pen, text, x, y, align = "left", colour = INK) {
  [pen.fillStyle, pen.textAlign] = [colour, align];
  pen.fillText(text, x, y);
}

/** @type {(pen: Pen, text: string, y: number) => void} */
function label(pen, text, y) {
  let shown = text.slice(0, 40);
  while (pen.measureText(shown).width > LABEL_WIDTH - 16) shown = `${shown.slice(0, -2)}…`;
  write(pen, shown, 0, y);
}

/**
 * Visits the spans in view, but only one for every `spacing` pixels.
 * @param {Span[]} spans
 * @param {number} spacing
 * @param {(span: Span, left: number, right: number) => void} visit
 */
function visible(spans, spacing, visit) {
  let index = countBefore(spans.length, (at) => spans[at].start < view.from);
  // Spans that began earlier may reach into view. Few of one row overlap.
  for (index = Math.max(index - 8, 0); index < spans.length && spans[index].start <= view.to; ) {
    const span = spans[index];
    if (span.end >= view.from) visit(span, xOf(Math.max(span.start, view.from)), xOf(Math.min(span.end, view.to)));
    const next = span.start < view.from ? span.start : timeOf(xOf(span.start) + spacing);
    index = Math.max(index + 1, countBefore(spans.length, (at) => spans[at].start < next));
  }
}

/** @type {(from: number, to: number, count: number) => number[]} */
function ticks(from, to, count) {
  const power = 10 ** Math.floor(Math.log10(Math.max((to - from) / count, 1)));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= (to - from) / count) ?? 10);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** @type {(pen: Pen, height: number) => void} */
function verticals(pen, height) {
  for (const time of ticks(view.from, view.to, view.width / 110)) box(pen, FAINT, xOf(time), 0, 1, height);
  for (const [time] of data.swaps.filter(([time]) => time >= view.from && time <= view.to).slice(0, 300)) {
    for (let y = 0; y < height; y += 8) box(pen, INK, xOf(time) - 0.5, y, 1.5, 4);
  }
  if (view.instant >= view.from && view.instant <= view.to) box(pen, "#f2b70566", xOf(view.instant) - 2, 0, 4, height);
}

/** @type {(canvas: HTMLCanvasElement, rows: Row[]) => void} */
export function drawRows(canvas, rows) {
  const height = Math.min(rows.length, MAX_ROWS) * ROW_HEIGHT;
  const pen = cleared(canvas, height);
  view.width = Math.max(canvas.clientWidth - LABEL_WIDTH - RIGHT_MARGIN, 1);
  verticals(pen, height);
  const frame = /** @type {HTMLElement} */ (canvas.parentElement);
  rows.slice(0, MAX_ROWS).forEach((row, index) => {
    const top = index * ROW_HEIGHT;
    if (top + ROW_HEIGHT < frame.scrollTop || top > frame.scrollTop + frame.clientHeight) return;
    label(pen, row.label, top + 20);
    box(pen, FAINT, LABEL_WIDTH, top + ROW_HEIGHT - 2, view.width, 1);
    visible(row.lives, 2, (_, left, right) => box(pen, "#aab3c0", left, top + 19, right - left, 2));
    visible(row.runs, 1, ({ job }, left, right) => {
      box(pen, COLOURS[job.task % COLOURS.length], left, top + 12, Math.max(right - left - 0.5, 0.75), 16);
      const name = data.tasks[job.task][1];
      if (row.lives.length === 0 && right - left > 8 * name.length + 6) write(pen, name, left + 3, top + 20, "left", "#fff");
    });
    visible(row.waits, 1, (_, left, right) => box(pen, ALARM, left, top + 18, Math.max(right - left, 1), 4));
    visible(row.holds, 1, ({ place = "" }, left, right) => {
      pen.strokeStyle = INK;
      pen.strokeRect(left, top + 12.5, right - left, 15);
      if (right - left > 8 * place.length + 12) write(pen, place, left + 8, top + 6);
    });
    for (const [kind, spans] of Object.entries(row.marks)) {
      const routine = kind === "release" || kind === "deadline";
      const inView = countBefore(spans.length, (at) => spans[at].start <= view.to) - countBefore(spans.length, (at) => spans[at].start < view.from);
      // Releases and deadlines appear once there is room to tell them apart.
      if (routine && inView > view.width / 8) continue;
      const glyph = GLYPHS[/** @type {keyof typeof GLYPHS} */ (kind)];
      visible(spans, 6, (_, x) => write(pen, glyph, x, top + 7, "center", routine || kind === "steal" ? INK : ALARM));
    }
  });
}

const shownFigures = data.figures.slice(0, 32).map((figure) => {
  const values = figure.points.map((point) => point[1]);
  const [low, high] = values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [0, 0]);
  return { ...figure, low, high };
});

/** @type {(points: [number, number][], time: number) => number} */
const countUntil = (points, time) => countBefore(points.length, (at) => points[at][0] <= time);

/** @type {(y: number, time: number) => string | undefined} */
export function figureAt(y, time) {
  const figure = shownFigures[Math.floor((y - AXIS_HEIGHT) / FIGURE_HEIGHT)];
  const point = figure?.points[countUntil(figure.points, time) - 1];
  return point && `${figure.name}: ${point[1]}\nreported at ${number(point[0])} ${data.unit}`;
}

/** @param {HTMLCanvasElement} canvas */
export function drawAxisAndFigures(canvas) {
  const pen = cleared(canvas, AXIS_HEIGHT + shownFigures.length * FIGURE_HEIGHT);
  label(pen, data.unit, 10);
  for (const time of ticks(view.from, view.to, view.width / 110)) write(pen, number(time), xOf(time), 10, "center");
  pen.translate(0, AXIS_HEIGHT);
  verticals(pen, shownFigures.length * FIGURE_HEIGHT);
  shownFigures.forEach(({ name, node, points, low, high }, index) => {
    const bottom = (index + 1) * FIGURE_HEIGHT - 6;
    /** @type {(value: number) => number} */
    const yOf = (value) => bottom - ((value - low) / (high - low || 1)) * (FIGURE_HEIGHT - 14);
    label(pen, name, bottom - 36);
    label(pen, `${data.cpus.length > 1 ? `node ${node}, ` : ""}${Number(low.toPrecision(3))} to ${Number(high.toPrecision(3))}`, bottom - 20);
    // Each column spans the values that held at some time within it, sampled if they are very many.
    for (let x = LABEL_WIDTH; x < LABEL_WIDTH + view.width; x++) {
      const [first, last] = [Math.max(countUntil(points, timeOf(x)) - 1, 0), countUntil(points, timeOf(x + 1))];
      let [top, under] = [Infinity, -Infinity];
      for (let at = first; at < last; at += Math.ceil((last - first) / 40)) {
        [top, under] = [Math.min(top, yOf(points[at][1])), Math.max(under, yOf(points[at][1]))];
      }
      // A budget falls evenly from one point to the next.
      const [[since, value], [until, later] = [0, Infinity]] = [points[first], points[first + 1]];
      if (name === "budget" && last === first + 1 && later < value) {
        top = under = yOf(value + ((later - value) * (timeOf(x) - since)) / (until - since));
      } else if (name === "budget" && last > first + 1 && later < value) top = Math.min(...points.slice(first + 1, Math.min(last, first + 40)).map(([, at]) => yOf(at)));
      if (first < last) box(pen, COLOURS[0], x, top - 0.75, 1, under - top + 1.5);
    }
  });
}

/** @type {(canvas: HTMLCanvasElement, sorted: Float64Array) => void} */
export function drawHistogram(canvas, sorted) {
  const [pen, bins, height] = [cleared(canvas, 150), 60, 120];
  const [longest, width] = [(sorted.at(-1) ?? 0) * 1.02 + 1, canvas.clientWidth - LABEL_WIDTH - RIGHT_MARGIN];
  /** @type {(bin: number) => number} */
  const below = (bin) => countBefore(sorted.length, (at) => sorted[at] < (bin * longest) / bins);
  const counts = Array.from({ length: bins }, (_, bin) => below(bin + 1) - below(bin));
  const most = Math.max(...counts, 1);
  counts.forEach((count, bin) => {
    const bar = count && Math.max((count / most) * (height - 8), 1.5);
    box(pen, COLOURS[0], LABEL_WIDTH + (bin * width) / bins, height - bar, width / bins - 1, bar);
  });
  box(pen, INK, LABEL_WIDTH, height, width, 1);
  write(pen, `${most} ${most === 1 ? "job" : "jobs"}`, LABEL_WIDTH - 8, 12, "right");
  label(pen, data.unit, height + 14);
  for (const time of ticks(0, longest, width / 110)) write(pen, number(time), LABEL_WIDTH + (time / longest) * width, height + 14, "center");
}
