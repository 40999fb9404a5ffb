import { readPullList, readTrashList } from "../../src/format/wire/work-lists.js";

/** A list's entries, from text that arrives in pieces of `step` characters. */
const parseWith =
  (read) =>
  (text: string, step = 1000) => {
    const entries = [];
    const reader = read((entry) => entries.push(entry));
    for (let at = 0; at < text.length; at += step) reader.take(text.slice(at, at + step));
    reader.end();
    return entries;
  };

export const parseTrashList = parseWith(readTrashList);
export const parsePullList = parseWith(readPullList);
