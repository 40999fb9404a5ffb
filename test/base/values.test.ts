import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { formatBytes, parseBytes } from "../../src/base/bytes.js";
import { decodeText } from "../../src/base/text.js";
import {
  doubtAboutMinutes,
  durationInWords,
  formatDuration,
  formatTime,
  parseDuration,
  parseTime,
} from "../../src/base/time.js";
import { damaged, fuzz, SEEDED } from "../format/fuzzing.js";

const DAY = 86_400_000;

describe("a duration", () => {
  it.each([
    ["0", 0],
    ["500ms", 500],
    ["1h30m", 5_400_000],
    ["1.5h", 5_400_000],
    [" 14 days ", 14 * DAY],
    ["2W", 14 * DAY],
    ["1d 12H", 1.5 * DAY],
    ["0.0001ms", 1],
    ["12m", 720_000],
    ["1y", 365 * DAY],
    ["2 Years", 730 * DAY],
    ["1mo", 30 * DAY],
    ["6 Months", 180 * DAY],
    ["12 months", 365 * DAY],
    ["18mo", 545 * DAY],
    ["1 year, 6 months", 545 * DAY],
    ["1 yr and 6 mos", 545 * DAY],
  ])("reads %j", (text, ms) => expect(parseDuration(text)).toBe(ms));

  it.each([
    ["14", "has no unit"],
    ["6M", "minutes or months"],
    ["1 year and", "is not a duration"],
    ["1h,5m", "is not a duration"],
    ["-1h", "is not a duration"],
    ["1,5h", "is not a duration"],
    ["1h30", "is not a duration"],
    ["", "is not a duration"],
    ["99999999w", "over 1000 years"],
  ])("refuses %j", (text, reason) => expect(() => parseDuration(text)).toThrow(reason));

  it.each([
    ["0", "0 seconds"],
    ["12m", "12 minutes"],
    ["336h", "14 days"],
    ["13mo", "1 year 30 days"],
    ["1h1s", "1 hour 1 second"],
  ])("echoes %j as %j", (text, words) => expect(durationInWords(parseDuration(text))).toBe(words));

  it("doubts an m that may be months, and no other minutes", () => {
    expect(doubtAboutMinutes("12m")).toBe("12m means 12 minutes: write 12mo for months, or 12min if you mean minutes");
    expect(doubtAboutMinutes("1y6m")).toContain("1 year 6 minutes: write 1y6mo for months");
    expect(["12min", "1h30m", "12ms", "12mo", "0m", "unlimited"].filter(doubtAboutMinutes)).toEqual([]);
  });

  it("is refused or is whole milliseconds that print and read back", () => {
    fuzz(damaged(["1h30m", "14 days", "0.5s", "1y6mo"], "0159. dhmswyoM-e"), parseDuration, (ms) => {
      expect(Number.isSafeInteger(ms) && ms >= 0).toBe(true);
      expect(parseDuration(formatDuration(ms))).toBe(ms);
      expect(parseDuration(durationInWords(ms))).toBe(ms);
    });
  });
});

describe("a time", () => {
  it.each([
    ["2030-01-31", "2030-01-31T00:00:00.000Z"],
    ["2030-01-31 09:30", "2030-01-31T09:30:00.000Z"],
    ["2030-01-31t09:30:15z", "2030-01-31T09:30:15.000Z"],
    ["2030-01-31T09:30:15.123456789+02:00", "2030-01-31T07:30:15.123Z"],
    ["2030-01-31 09:30:15 -0530", "2030-01-31T15:00:15.000Z"],
    ["2028-02-29 09:30:15 UTC", "2028-02-29T09:30:15.000Z"],
  ])("reads %j", (text, iso) => expect(new Date(parseTime(text)).toISOString()).toBe(iso));

  it.each(["2030-02-30", "2030-13-01", "01/02/2030", "2030-01-31T25:00", "1969-12-31", "1700000000", ""])(
    "refuses %j",
    (text) => expect(() => parseTime(text)).toThrow("is not a time"),
  );

  it("is refused or prints and reads back", () => {
    fuzz(damaged(["2030-01-31", "2030-12-28T23:59:15.5+02:00"], "0123459-:+TZ. "), parseTime, (ms) => {
      expect(parseTime(formatTime(ms))).toBe(ms);
    });
  });
});

describe("a size", () => {
  it.each([
    ["4096", 4096],
    ["20 MB", 20_000_000],
    ["64MiB", 64 * 2 ** 20],
    ["1.5gib", 1.5 * 2 ** 30],
  ])("reads %j", (text, bytes) => expect(parseBytes(text)).toBe(bytes));

  it.each(["", "-1", "1,000", "1.000", "0.0001KB", "1e3", "5 XB", "99999999PB"])("refuses %j", (text) =>
    expect(() => parseBytes(text)).toThrow("is not a size"),
  );

  it("is refused or is a whole number that prints nearly as itself", () => {
    fuzz(damaged(["64MiB", "1.5 GB", "999999"], "0159. KMPiB"), parseBytes, (bytes) => {
      expect(Number.isSafeInteger(bytes)).toBe(true);
      const half = Math.floor(bytes / 2);
      expect(Math.abs(parseBytes(formatBytes(half)) - half)).toBeLessThanOrEqual(half / 19);
    });
  });
});

describe("a text file", () => {
  const utf16 = (text: string) => Buffer.from(text, "utf16le");
  const encodings = [(text: string) => Buffer.from(text), utf16, (text: string) => utf16(text).swap16()];

  it("reads the same in UTF-8 and UTF-16, with or without a byte-order mark, with any line ending", () => {
    const lines = fc.array(fc.string({ unit: "grapheme" }));
    const forms = [fc.constantFrom(...encodings), fc.constantFrom("", "\ufeff"), fc.constantFrom("\n", "\r\n", "\r")];
    const property = fc.property(lines, ...forms, (rest, encode, mark, ending) => {
      expect(decodeText(encode(mark + ["a:", ...rest].join(ending)), "f")).toBe(["a:", ...rest].join("\n"));
    });
    fc.assert(property, SEEDED);
  });

  it("is refused in a legacy code page, or as UTF-32", () => {
    expect(() => decodeText(Buffer.from("café", "latin1"), "f.yml")).toThrow("f.yml is neither UTF-8 nor UTF-16");
    expect(() => decodeText(Buffer.from([0xff, 0xfe, 0, 0, 97, 0, 0, 0]), "f.yml")).toThrow("save it as UTF-8");
  });
});
