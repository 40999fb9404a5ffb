import { itemAt } from "../../base/lists.js";

/** MD5's compression function (RFC 1321) on many messages at once, as WebAssembly SIMD that is assembled here. */

export const LANES = 4;
/** Each step waits for the one before, so several vectors take turns. More would not fit the registers. */
export const WAYS = 3;
export const WAY_WORDS = 16;
const PAGES = 16;

/** Places in `words`. The first four have a part for each way. A state is 4 words of 4 lanes, and a message block 16. */
export const [INITIAL_STATE, STATE, ZEROS, SHARED_WORDS, MESSAGES] = [0, 64, 128, 192, 320];
const [UNREAD, SINES] = [252, 256];

export interface Md5Lanes {
  readonly words: Int32Array;
  /** Writes `STATE`. Each lane's block is its part of `message`, or-ed with its way's 16 words at `shared`. */
  compress(state: number, message: number, shared: number): void;
}

/** Bytes, nested as they were put together. */
type Code = (number | Code)[];

function flat(code: Code, bytes: number[] = []): number[] {
  for (const part of code) {
    if (typeof part === "number") bytes.push(part);
    else flat(part, bytes);
  }
  return bytes;
}

const leb128 = (value: number): Code => (value < 128 ? [value] : [(value & 127) | 128, leb128(value >>> 7)]);
const sized = (bytes: number[]): Code => [leb128(bytes.length), bytes];
const simd = (opcode: number): Code => [0xfd, leb128(opcode)];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [value, 0x21, local];
/** From 0 to 63. */
const integer = (value: number): Code => [0x41, value];
const binary = (opcode: number) => (left: Code, right: Code) => [left, right, simd(opcode)];
const [and, andNot, or, xor] = [binary(0x4e), binary(0x4f), binary(0x50), binary(0x51)];
const [shiftLeft, shiftRight, add] = [binary(0xab), binary(0xad), binary(0xae)];
const not = (value: Code): Code => [value, simd(0x4d)];
const load = (base: Code, word: number): Code => [base, simd(0x00), 2, leb128(4 * word)];
const loadIntoAll = (base: Code, word: number): Code => [base, simd(0x09), 2, leb128(4 * word)];
const store = (word: number, value: Code): Code => [integer(0), value, simd(0x0b), 2, leb128(4 * word)];
const wordsToBytes = (local: number): Code => set(local, [get(local), integer(2), 0x74]);

/** Each `mix` takes `b` in last, because the step before has only just made it. */
const ROUNDS = [
  { first: 0, stride: 1, shifts: [7, 12, 17, 22], mix: (b: Code, c: Code, d: Code) => xor(d, and(b, xor(c, d))) },
  { first: 1, stride: 5, shifts: [5, 9, 14, 20], mix: (b: Code, c: Code, d: Code) => or(andNot(c, d), and(b, d)) },
  { first: 5, stride: 3, shifts: [4, 11, 16, 23], mix: (b: Code, c: Code, d: Code) => xor(b, xor(c, d)) },
  { first: 0, stride: 7, shifts: [6, 10, 15, 21], mix: (b: Code, c: Code, d: Code) => xor(c, or(b, not(d))) },
];

/** The three parameters, then the locals: a sum, and A to D of each way. */
const [FROM, MESSAGE, SHARED, SUM, A] = [0, 1, 2, 3, 4];
const times = (count: number, code: (at: number) => Code): Code => Array.from({ length: count }, (_, at) => code(at));

function compressionBody(): Code {
  const steps = ROUNDS.map(({ first, stride, shifts, mix }, round) =>
    times(16, (step) =>
      times(WAYS, (way) => {
        const role = (place: number) => A + 4 * way + ((place - step) & 3);
        const [word, shift, b] = [(first + stride * step) & 15, itemAt(shifts, step & 3), get(role(1))];
        const input = or(load(get(MESSAGE), LANES * word), loadIntoAll(get(SHARED), WAY_WORDS * way + word));
        const early = add(get(role(0)), add(input, loadIntoAll(integer(0), SINES + 16 * round + step)));
        const rotated = or(shiftLeft(get(SUM), integer(shift)), shiftRight(get(SUM), integer(32 - shift)));
        const result = [set(SUM, add(early, mix(b, get(role(2)), get(role(3))))), set(role(0), add(b, rotated))];
        // Nothing reads this store. Without it, V8 undoes the turns, and runs one way after the other.
        return [result, store(UNREAD, get(role(0)))];
      }),
    ),
  );
  const forEachWord = (code: (local: number, word: number) => Code) =>
    times(4 * WAYS, (word) => code(A + word, LANES * word));
  return [
    [1, 1 + 4 * WAYS, 0x7b], // The vector locals.
    [FROM, MESSAGE, SHARED].map(wordsToBytes),
    forEachWord((local, word) => set(local, load(get(FROM), word))),
    steps,
    forEachWord((local, word) => store(STATE + word, add(get(local), load(get(FROM), word)))),
    0x0b,
  ];
}

function moduleBytes(): Uint8Array {
  const section = (id: number, ...entries: Code[]) => [id, sized(flat([entries.length, entries]))];
  const name = (text: string) => sized([...Buffer.from(text)]);
  return Uint8Array.from(
    flat([
      [...Buffer.from("\0asm\x01\0\0\0")],
      section(1, [0x60, 3, 0x7f, 0x7f, 0x7f, 0]), // Types: three integers, and no result.
      section(3, [0]), // Functions.
      section(5, [1, PAGES, PAGES]), // Memory.
      section(7, [name("compress"), 0, 0], [name("memory"), 2, 0]), // Exports.
      section(10, sized(flat(compressionBody()))),
    ]),
  );
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Pick<Md5Lanes, "compress"> & { memory: { buffer: ArrayBuffer } } };
};

/** Undefined where it can't run, as on a virtual processor that hides SSE4.1. */
export function assembleMd5Lanes(): Md5Lanes | undefined {
  try {
    const { compress, memory } = new WebAssembly.Instance(new WebAssembly.Module(moduleBytes())).exports;
    const words = new Int32Array(memory.buffer);
    const initial = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476].flatMap((value) => new Array(LANES).fill(value));
    for (let way = 0; way < WAYS; way++) words.set(initial, INITIAL_STATE + WAY_WORDS * way);
    for (let step = 0; step < 64; step++) words[SINES + step] = Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32);
    return { words, compress };
  } catch {
    return undefined;
  }
}
