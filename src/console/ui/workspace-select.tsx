import { refine } from "../state/route.js";
import { useSession } from "../state/session.js";
import { Select } from "./controls.js";

/** Sets the page's `workspace`. */
export function WorkspaceSelect({ value, orAll }: { value: string; orAll?: boolean }) {
  const session = useSession();
  const uuids = new Set([...(orAll ? [""] : []), ...session.workspaces.map(({ uuid }) => uuid), value]);
  return (
    <Select
      label="Workspace"
      value={value}
      options={[...uuids].map((uuid) => [uuid, uuid ? session.workspaceName(uuid) : "All workspaces"])}
      onChoose={(workspace) => refine({ workspace, page: undefined })}
    />
  );
}
