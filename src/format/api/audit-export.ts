import { printable, printableJson } from "../../base/printable.js";
import type { AuditRecord } from "./records.js";

export const AUDIT_FORMATS = ["csv", "jsonl"] as const;
export type AuditFormat = (typeof AUDIT_FORMATS)[number];

const COLUMNS = ["id", "at", "action", "actor", "target", "workspace", "name", "details"] as const;

/** A spreadsheet runs a cell that starts like a formula, even a quoted one. A leading apostrophe makes it text. */
function csvCell(text: string): string {
  // Where the list separator is a semicolon, what follows one begins a cell too.
  const inert = printable(text).replace(/(^|;)(?=[\s"]*[-=+@＝＋－＠])/g, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}

/** The text of an export, a line at a time. */
export async function* exportAudit(records: AsyncIterable<AuditRecord>, format: AuditFormat): AsyncGenerator<string> {
  // The header waits for the first record, so that a request that is refused writes nothing.
  let header = format === "csv" ? `${COLUMNS.join(",")}\r\n` : "";
  for await (const record of records) {
    const cells = { ...record, name: record.details.name, details: JSON.stringify(record.details) };
    const csv = () => `${COLUMNS.map((column) => csvCell(String(cells[column] ?? ""))).join(",")}\r\n`;
    yield header + (format === "csv" ? csv() : `${printableJson(record)}\n`);
    header = "";
  }
  if (header) yield header;
}
