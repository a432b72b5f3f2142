/**
 * Stand-ins for the test runners' types, so that the package builds without the runners. The built
 * declarations refer to the real ones, and tests/runners checks them against those.
 */

declare module "vitest" {
  export type TestAPI<Fixtures> = (name: string, body: (fixtures: Fixtures) => unknown) => void;
  export const test: { extend(fixtures: object): never };
  export function aroundEach(hook: (run: () => Promise<void>, context: never) => unknown): void;
}

declare module "@playwright/test" {
  export type TestType<Test, Worker> = (
    name: string,
    body: (all: Test & Worker) => unknown,
  ) => void;
  export type PlaywrightTestArgs = Record<"page", unknown>;
  export type PlaywrightTestOptions = Record<"baseURL", unknown>;
  export type PlaywrightWorkerArgs = Record<"browser", unknown>;
  export type PlaywrightWorkerOptions = Record<"headless", unknown>;
  export interface TestInfo {
    file: string;
    titlePath: string[];
    status?: string;
    expectedStatus: string;
    error?: { message?: string };
    attach(name: string, content: { body: string; contentType: string }): Promise<void>;
  }
  export const test: { extend(fixtures: object): never };
}
