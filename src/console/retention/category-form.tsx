import { useState } from "preact/hooks";
import { KeepsweepError } from "../../base/error.js";
import { CATEGORY_NAME } from "../../format/api/retention-policy.js";
import { Button, Field } from "../ui/controls.js";
import { type Closable, Dialog } from "../ui/dialog.js";
import type { Settings } from "./draft.js";

type Setting = readonly [key: string, label: string, hint: string, placeholder: string];

const LIMITS: readonly Setting[] = [
  ["max_age", "Maximum age", "Since its content was stored", "unlimited"],
  ["max_count", "Maximum count", "The newest stay", "unlimited"],
  ["count_per", "Count per", "Each value of this property", "all together"],
  ["noncurrent_age", "Non-current age", "For the trash and old versions", "not set"],
  ["max_bytes", "Maximum size", "Of its distinct blocks, like 2TiB", "unlimited"],
  ["storage_classes", "Storage classes", "For new collections, between commas", "the default"],
];
const CALENDAR: readonly Setting[] = [
  ["keep.last", "Last", "The newest few", "none"],
  ["keep.hourly", "Hourly", "The newest of each hour", "none"],
  ["keep.daily", "Daily", "The newest of each day", "none"],
  ["keep.weekly", "Weekly", "The newest of each ISO week", "none"],
  ["keep.monthly", "Monthly", "The newest of each month", "none"],
  ["keep.yearly", "Yearly", "A number, or unlimited", "none"],
  ["time_zone", "Time zone", "Like Europe/Berlin", "UTC"],
];
const REVISIONS: readonly Setting[] = [
  ["revisions.never_used", "Never used", "Since it was made", "unlimited"],
  ["revisions.unused", "Unused", "Since its last use", "unlimited"],
  ["revisions.notice", "Notice", "From the warning to the trash", "14d"],
  ["revisions.remind_every", "Remind every", "During the notice", "never"],
  ["revisions.newer_than_production.never_used", "Newer, never used", "If newer than production", "as above"],
  ["revisions.newer_than_production.unused", "Newer, unused", "If newer than production", "as above"],
];

interface Props {
  readonly name: string;
  readonly settings: Settings;
  readonly readOnly: boolean;
  /** Null removes the category. */
  onEdit(settings: Settings | null): void;
}

export function CategoryForm({ name, settings, readOnly, onEdit }: Props) {
  const fields = (all: readonly Setting[]) => (
    <div class="fields">
      {all.map(([key, label, hint, placeholder]) => (
        <Field
          key={key}
          {...{ label, hint, placeholder }}
          value={settings[key] ?? ""}
          onEdit={(text) => onEdit({ ...settings, [key]: text })}
        />
      ))}
    </div>
  );
  /** Fields that a checkbox shows, and that begin as `first`. */
  function optional(all: readonly Setting[], label: string, first: Settings) {
    const belongs = (key: string) => all.some(([one]) => one === key);
    const isOn = Object.keys(settings).some(belongs);
    const without = Object.fromEntries(Object.entries(settings).filter(([key]) => !belongs(key)));
    return (
      <>
        <label class="check">
          <input type="checkbox" checked={isOn} onChange={() => onEdit(isOn ? without : { ...settings, ...first })} />
          {label}
        </label>
        {isOn && fields(all)}
      </>
    );
  }
  return (
    <fieldset class="stack" disabled={readOnly} aria-label={`Category ${name}`}>
      <div class="heading">
        <h3>{name}</h3>
        {!readOnly && (
          <Button look="small" onPress={() => onEdit(null)}>
            Remove
          </Button>
        )}
      </div>
      {fields(LIMITS)}
      {optional(CALENDAR, "Keep by the calendar, and expire the rest", {
        "keep.daily": "7",
        "keep.weekly": "4",
        "keep.monthly": "12",
      })}
      {optional(REVISIONS, "Expire old versions that aren't used, after notice", { "revisions.notice": "14d" })}
    </fieldset>
  );
}

export function NewCategoryDialog({
  taken,
  add,
  close,
}: { taken: readonly string[]; add(name: string): void } & Closable) {
  const [text, setText] = useState("");
  async function work() {
    const name = text.trim().toLowerCase();
    if (!CATEGORY_NAME.test(name))
      throw new KeepsweepError("invalid", "use 1 to 64 letters, digits, dots, dashes or underscores");
    if (taken.includes(name))
      throw new KeepsweepError("invalid", `${name} is in the form already, or locked by the operator`);
    add(name);
  }
  return (
    <Dialog title="Add a category" close={close} confirm={{ text: "Add", work }}>
      <Field
        label="Name"
        hint="As given to keepsweep put --category. Collections without one are in default."
        required
        value={text}
        onEdit={setText}
      />
    </Dialog>
  );
}
