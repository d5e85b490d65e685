import type { VNode } from "preact";
import type { InputOf, ItemOf } from "../../../admin-api.js";
import { api } from "../api.js";
import { words } from "../format.js";
import { useLoad } from "../load.js";
import { useSite } from "../site.js";
import { Action } from "../ui/action.js";
import { tell } from "../ui/dialog.js";
import { fieldOf, Input, optionalField, Select } from "../ui/form.js";
import { ListCard } from "../ui/list-card.js";
import { Empty, Page } from "../ui/page.js";
import type { Column } from "../ui/table.js";
import { Status, Time } from "../ui/values.js";

type Key = ItemOf<"GET /api/instances/:instance/keys">;

function reveal({ key }: { key: string }): void {
  // A page that is served over plain HTTP has no clipboard.
  const copy = isSecureContext && <Action label="Copy" run={() => navigator.clipboard.writeText(key)} done="Copied" />;
  tell(
    "Copy your key now",
    <>
      <p>Only its hash is stored, so it cannot be shown again.</p>
      <input class="mono" aria-label="API key" readOnly value={key} onFocus={(event) => event.currentTarget.select()} />
    </>,
    copy,
  );
}

function Create(): VNode {
  const { admin, environment } = useSite();
  const fields = (
    <>
      <Input label="Name" name="name" hint="What will use it, such as backend." />
      <Select
        label="Scope"
        name="scope"
        hint="Only a public key may be shipped in a page or an app. Access rules limit it, and no other key."
      >
        <option value="read">Read only</option>
        <option value="write">Read and write</option>
        <option value="public">Public, for end users</option>
      </Select>
    </>
  );
  return (
    <Action
      label="New key"
      icon="plus"
      isPrimary
      question={{ title: "New API key", submit: "Create key", fields }}
      run={(values) =>
        admin.call("POST /api/instances/:instance/keys", {
          name: fieldOf(values, "name"),
          scope: fieldOf(values, "scope") as InputOf<"POST /api/instances/:instance/keys">["scope"],
          environment,
        })
      }
      done={reveal}
    />
  );
}

function revoke(id: string, at: string | undefined): Promise<unknown> {
  if (at === undefined) return api.call("DELETE /api/keys/:id", { id });
  return api.call("POST /api/keys/:id/schedule_revocation", { id, revoke_at: new Date(at).toISOString() });
}

const Actions = ({ id, name }: Key): VNode => (
  <>
    <Action
      label="Rotate"
      question={{
        title: `Rotate ${name}?`,
        text: "The old key stops working at once, and you get a new one. This cannot be undone.",
        submit: "Rotate key",
        isDangerous: true,
      }}
      run={() => api.call("POST /api/keys/:id/rotate", { id })}
      done={reveal}
    />
    <Action
      label="Revoke"
      question={{
        title: `Revoke ${name}?`,
        text: "Whatever uses this key will be refused. A revoked key cannot be brought back.",
        fields: (
          <Input
            label="When"
            name="revoke_at"
            type="datetime-local"
            isOptional
            hint="In your time zone. Leave it empty to revoke it now."
          />
        ),
        submit: "Revoke key",
        isDangerous: true,
      }}
      run={(values) => revoke(id, optionalField(values, "revoke_at"))}
      done="The revocation is saved"
    />
  </>
);

const COLUMNS: Column<Key>[] = [
  { title: "Name", kind: "wide", cell: ({ name }) => <span class="name">{name}</span> },
  { title: "Scope", cell: ({ scope }) => words(scope) },
  { title: "Status", cell: ({ status }) => <Status of={status} /> },
  { title: "Created", cell: ({ created_at }) => <Time at={created_at} real /> },
  { title: "Last used", cell: ({ last_used_at }) => <Time at={last_used_at} real /> },
  { title: "Ends", cell: ({ revoke_at }) => <Time at={revoke_at} real /> },
  { title: "Actions", kind: "actions", cell: (key) => key.status === "active" && <Actions {...key} /> },
];

export function Keys(): VNode {
  const { admin, environment } = useSite();
  const loading = useLoad(() => admin.list("GET /api/instances/:instance/keys", { environment }), []);
  const empty = (
    <Empty icon="key" title="No keys yet">
      Make one for each app that reads or writes events.
    </Empty>
  );
  return (
    <Page title="API keys" about={`Each opens ${environment}, and no other environment.`} actions={<Create />}>
      <ListCard from={loading} columns={COLUMNS} idOf={({ id }) => id} empty={empty} />
    </Page>
  );
}
