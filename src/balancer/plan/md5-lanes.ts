/** MD5's compression function (RFC 1321) on four messages at once, as WebAssembly SIMD that is assembled here. */

export const LANES = 4;
const PAGES = 16;

/** Places in `words`. A state is 4 words of 4 lanes each, and a message block 16. */
export const [INITIAL_STATE, STATE, ZEROS, SHARED_WORDS, MESSAGES] = [0, 16, 32, 48, 128];
const SINES = 64;

export interface Md5Lanes {
  readonly words: Int32Array;
  /** Writes `STATE`. Each lane's block is its part of `message`, or-ed with the 16 words at `shared`. */
  compress(state: number, message: number, shared: number): void;
}

type Code = number[];
const leb128 = (value: number): Code => (value < 128 ? [value] : [(value & 127) | 128, ...leb128(value >>> 7)]);
const sized = (code: Code): Code => [...leb128(code.length), ...code];
const simd = (opcode: number): Code => [0xfd, ...leb128(opcode)];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [...value, 0x21, local];
/** From 0 to 63. */
const integer = (value: number): Code => [0x41, value];
const binary = (opcode: number) => (left: Code, right: Code) => [...left, ...right, ...simd(opcode)];
const [and, andNot, or, xor] = [binary(0x4e), binary(0x4f), binary(0x50), binary(0x51)];
const [shiftLeft, shiftRight, add] = [binary(0xab), binary(0xad), binary(0xae)];
const not = (value: Code): Code => [...value, ...simd(0x4d)];
const load = (base: Code, word: number): Code => [...base, ...simd(0x00), 2, ...leb128(4 * word)];
const loadIntoAll = (base: Code, word: number): Code => [...base, ...simd(0x09), 2, ...leb128(4 * word)];
const store = (word: number, value: Code): Code => [...integer(0), ...value, ...simd(0x0b), 2, ...leb128(4 * word)];
const wordsToBytes = (local: number): Code => set(local, [...get(local), ...integer(2), 0x74]);

/** Each `mix` takes `b` in last, because the step before has only just made it. */
const ROUNDS = [
  { first: 0, stride: 1, shifts: [7, 12, 17, 22], mix: (b: Code, c: Code, d: Code) => xor(d, and(b, xor(c, d))) },
  { first: 1, stride: 5, shifts: [5, 9, 14, 20], mix: (b: Code, c: Code, d: Code) => or(andNot(c, d), and(b, d)) },
  { first: 5, stride: 3, shifts: [4, 11, 16, 23], mix: (b: Code, c: Code, d: Code) => xor(b, xor(c, d)) },
  { first: 0, stride: 7, shifts: [6, 10, 15, 21], mix: (b: Code, c: Code, d: Code) => xor(c, or(b, not(d))) },
];

/** The three parameters, then the locals: A to D, and a sum. */
const [FROM, MESSAGE, SHARED, A, SUM] = [0, 1, 2, 3, 7];

function compressionBody(): Code {
  const steps = ROUNDS.flatMap(({ first, stride, shifts, mix }, round) =>
    Array.from({ length: 16 }, (_, step) => {
      const role = (place: number) => A + ((place - step) & 3);
      const [word, shift, b] = [(first + stride * step) & 15, shifts[step & 3] as number, get(role(1))];
      const input = or(load(get(MESSAGE), LANES * word), loadIntoAll(get(SHARED), word));
      const early = add(get(role(0)), add(input, loadIntoAll(integer(0), SINES + 16 * round + step)));
      const rotated = or(shiftLeft(get(SUM), integer(shift)), shiftRight(get(SUM), integer(32 - shift)));
      return [...set(SUM, add(early, mix(b, get(role(2)), get(role(3))))), ...set(role(0), add(b, rotated))];
    }).flat(),
  );
  const before = (word: number) => load(get(FROM), LANES * word);
  return [
    ...[1, 5, 0x7b], // Five vector locals.
    ...[FROM, MESSAGE, SHARED].flatMap(wordsToBytes),
    ...[0, 1, 2, 3].flatMap((word) => set(A + word, before(word))),
    ...steps,
    ...[0, 1, 2, 3].flatMap((word) => store(STATE + LANES * word, add(get(A + word), before(word)))),
    0x0b,
  ];
}

function moduleBytes(): Uint8Array {
  const section = (id: number, ...entries: Code[]) => [id, ...sized([entries.length, ...entries.flat()])];
  const name = (text: string) => sized([...Buffer.from(text)]);
  return Uint8Array.from([
    ...Buffer.from("\0asm\x01\0\0\0"),
    ...section(1, [0x60, 3, 0x7f, 0x7f, 0x7f, 0]), // Types: three integers, and no result.
    ...section(3, [0]), // Functions.
    ...section(5, [1, PAGES, PAGES]), // Memory.
    ...section(7, [...name("compress"), 0, 0], [...name("memory"), 2, 0]), // Exports.
    ...section(10, sized(compressionBody())),
  ]);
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
    for (const [word, value] of [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476].entries()) {
      words.fill(value, INITIAL_STATE + LANES * word, INITIAL_STATE + LANES * (word + 1));
    }
    for (let step = 0; step < 64; step++) words[SINES + step] = Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32);
    return { words, compress };
  } catch {
    return undefined;
  }
}
