// Each sound is one looped buffer, so it repeats with no timer, and a background tab cannot slow it.

// Notes are [start, length, hertz], in seconds.
const repeat = (times, gap, notes) =>
  Array.from({ length: times }, (_, n) => notes.map(([start, ...rest]) => [start + n * gap, ...rest])).flat();

const SOUNDS = {
  0: { every: 1.6, level: 0.6, notes: repeat(4, 0.32, [[0, 0.1, 880], [0.1, 0.1, 1175], [0.2, 0.1, 1568]]) },
  1: { every: 2.2, level: 0.55, notes: repeat(3, 0.5, [[0, 0.24, 988], [0.25, 0.24, 740]]) },
  2: { every: 3, level: 0.45, notes: repeat(3, 0.28, [[0, 0.18, 784]]) },
  3: { every: 5, level: 0.35, notes: repeat(2, 0.35, [[0, 0.24, 587]]) },
  4: { every: 20, level: 0.2, notes: [[0, 0.35, 440]] },
  prompt: { every: 15, level: 0.3, notes: [[0, 0.16, 659], [0.18, 0.3, 880]] },
  test: { every: 4, level: 0.18, notes: [[0, 0.12, 1047], [0.14, 0.12, 1319], [0.28, 0.25, 1047]] },
  fault: { every: 3.3, level: 0.5, notes: [[0, 0.3, 466], [0.32, 0.3, 370], [0.64, 0.5, 277]] },
};

const context = new AudioContext();
const playing = new Map();

function start(name, loop) {
  const { every, level, notes } = SOUNDS[name];
  const rate = 16000;
  const buffer = context.createBuffer(1, every * rate, rate);
  const samples = buffer.getChannelData(0);
  for (const [begin, length, hertz] of notes) {
    for (let n = 0; n < length * rate; n++) {
      const turn = (2 * Math.PI * hertz * n) / rate;
      // Soft edges stop clicks, and the overtone carries over radio noise.
      const edge = Math.min(1, n / 120, (length * rate - n) / 240);
      samples[Math.floor(begin * rate) + n] = level * edge * (0.75 * Math.sin(turn) + 0.25 * Math.sin(3 * turn));
    }
  }
  const source = new AudioBufferSourceNode(context, { buffer, loop });
  source.connect(context.destination);
  source.start();
  return source;
}

// `wanted` maps each sound to a tag. A new tag starts it from the top, so a new alarm is heard at once.
export function play(wanted) {
  for (const [name, { source, tag }] of playing) {
    if (wanted.get(name) === tag) continue;
    source.stop();
    playing.delete(name);
  }
  for (const [name, tag] of wanted) {
    if (!playing.has(name)) playing.set(name, { source: start(name, true), tag });
  }
  document.body.dataset.sounding = isBlocked() ? "" : [...playing.keys()].join(" ");
}

export const test = () => start(1, false);
export const isBlocked = () => context.state !== "running";
export const onChange = (listener) => context.addEventListener("statechange", listener);

// Browsers hold sound back until the first click or key.
for (const gesture of ["pointerdown", "pointerup", "keydown"]) {
  addEventListener(gesture, () => context.resume(), { capture: true });
}
