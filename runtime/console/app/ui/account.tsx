import type { VNode } from "preact";
import { words } from "../format.js";
import { session, setToken } from "../session.js";
import { Icon } from "./icon.js";

export const Brand = (): VNode => (
  <span class="brand">
    <img src="_console/icon.svg" alt="" width={24} height={24} />
    <span>j17</span>
  </span>
);

export const Account = (): VNode => (
  <div class="account">
    <div>
      <span title={session.value?.email}>{session.value?.email}</span>
      <small>{words(session.value?.role ?? "")}</small>
    </div>
    <button type="button" class="quiet" aria-label="Sign out" title="Sign out" onClick={() => setToken(null)}>
      <Icon name="leave" />
    </button>
  </div>
);
