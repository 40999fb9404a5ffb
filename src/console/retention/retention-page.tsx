import { href, type Route } from "../state/route.js";
import { useSession } from "../state/session.js";
import { Page, Tabs } from "../ui/layout.js";
import { WorkspaceSelect } from "../ui/workspace-select.js";
import { AuditLog } from "./audit.js";
import { Bundles } from "./bundles.js";
import { Notices } from "./notices.js";
import { Policy } from "./policy.js";
import { Runs } from "./runs.js";
import { Upcoming } from "./upcoming.js";

const TABS = {
  policy: "Policy",
  upcoming: "Upcoming",
  notices: "Notices",
  bundles: "Bundles",
  runs: "Runs",
  audit: "Audit",
};

export function RetentionPage({ tab: asked, query }: { tab: string | undefined } & Pick<Route, "query">) {
  const { user, workspaces } = useSession();
  const tab = Object.keys(TABS).find((name) => name === asked) ?? "policy";
  const orAll = tab === "audit" || (tab === "upcoming" && user.is_admin);
  // A shared workspace is likelier to be meant than the user's home, which is listed first.
  const workspace = query.workspace ?? (orAll ? "" : (workspaces[1]?.uuid ?? user.uuid));
  const tabs = Object.entries(TABS).map(([name, title]) => ({
    title,
    href: href(["retention", name], { workspace: query.workspace }),
    current: name === tab,
  }));
  return (
    <Page
      title="Retention"
      note="Rules propose, holds veto, and what expires goes to the trash first."
      actions={tab !== "notices" && <WorkspaceSelect value={workspace} orAll={orAll} />}
    >
      <Tabs label="Parts of retention" tabs={tabs} />
      <div key={workspace} class="stack">
        {tab === "policy" && <Policy workspace={workspace} />}
        {tab === "upcoming" && <Upcoming workspace={workspace} within={query.within ?? "30d"} />}
        {tab === "notices" && <Notices />}
        {tab === "bundles" && <Bundles workspace={workspace} />}
        {tab === "runs" && <Runs workspace={workspace} />}
        {tab === "audit" && <AuditLog workspace={workspace} action={query.action ?? ""} />}
      </div>
    </Page>
  );
}
