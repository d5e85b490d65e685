import type { Hono } from "hono";
import type { Services } from "../services.js";
import { loginRoute } from "./login.js";
import { addOperations } from "./operations.js";
import { addApiRoutes, addRoute } from "./route.js";
import { specRoutes } from "./spec-routes.js";
import { testingOperations } from "./testing-operations.js";
import { userRoutes } from "./user-routes.js";

export function addAdminRoutes(app: Hono, services: Services): void {
  addRoute(app, services, loginRoute(services));
  addApiRoutes(app, services, userRoutes(services));
  addApiRoutes(app, services, specRoutes(services));

  addOperations(app, services, testingOperations(services));
}
