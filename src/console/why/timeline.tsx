import type { TimelineEvent } from "../../format/api/explain.js";
import { momentOf, Prose, relative } from "../ui/text.js";

/** What has happened on a solid line, then the present, then what is expected on a dashed one. */
export function Timeline({ events }: { events: readonly TimelineEvent[] }) {
  const entries = (expected: boolean) =>
    events
      .filter((event) => event.expected === expected)
      .map(({ at, text }, index) => (
        <li key={index} class={expected ? "expected" : undefined}>
          <time dateTime={at}>
            {momentOf(at)} <small>{relative(at)}</small>
          </time>
          <Prose text={text} />
        </li>
      ));
  return (
    <ol class="timeline">
      {entries(false)}
      <li class="present">
        <strong>Now</strong>
        {!events.some(({ expected }) => expected) && <span class="muted">Nothing is scheduled.</span>}
      </li>
      {entries(true)}
    </ol>
  );
}
