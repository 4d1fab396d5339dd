// Reduces a JSON Schema to what a form needs. It comes from a plugin, so it may be anything.

/**
 * @typedef {object} Shape
 * @property {"object" | "array" | "choice" | "boolean" | "number" | "string" | "json"} kind
 * @property {string} help
 * @property {Json | undefined} fallback The value that it has where none is given.
 * @property {Json | undefined} example
 * @property {Json[]} choices
 * @property {JsonObject} properties
 * @property {Json[]} required
 * @property {Json | undefined} items
 */

/** References that lead on for longer than this go round in a circle. */
const MOST_STEPS = 16;

/** @param {unknown} value @returns {value is JsonObject} */
export const isObject = (value) =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Never one that every object inherits. @param {unknown} parent @param {string} key @returns {Json | undefined} */
export const member = (parent, key) =>
  parent instanceof Object && Object.hasOwn(parent, key) ? Reflect.get(parent, key) : undefined;

const listOf = (/** @type {Json | undefined} */ value) => (Array.isArray(value) ? value : []);

/** @param {Json | undefined} part @param {Json} whole @returns {Shape} */
export function shapeOf(part, whole) {
  const schema = unwrap(part, whole);
  const constants = alternatives(schema).map((alternative) => member(alternative, "const"));
  const choices = constants.every((one) => one !== undefined)
    ? [...constants, ...listOf(schema.enum)]
    : [];
  return {
    kind: choices.length > 0 ? "choice" : kindOf(schema),
    help: typeof schema.description === "string" ? schema.description : "",
    fallback: schema.default ?? undefined,
    example: listOf(schema.examples)[0],
    choices: choices.filter((choice) => choice !== null),
    properties: isObject(schema.properties) ? schema.properties : {},
    required: listOf(schema.required),
    items: schema.items,
  };
}

/** Follows references, and looks through "this or null". @param {Json | undefined} part @param {Json} whole */
function unwrap(part, whole) {
  let schema = isObject(part) ? part : {};
  for (let step = 0; step < MOST_STEPS; step++) {
    const { $ref, ...rest } = schema;
    const [only, another] = alternatives(schema);
    if (typeof $ref === "string") {
      const target = $ref
        .split("/")
        .slice(1)
        .reduce(member, /** @type {Json | undefined} */ (whole));
      schema = { ...(isObject(target) ? target : {}), ...rest };
    } else if (isObject(only) && another === undefined && !("const" in only)) {
      schema = { ...only, ...rest, anyOf: only.anyOf ?? null, oneOf: only.oneOf ?? null };
    } else {
      return schema;
    }
  }
  return {};
}

/** @param {JsonObject} schema */
const alternatives = (schema) =>
  listOf(schema.anyOf ?? schema.oneOf).filter(
    (alternative) => member(alternative, "type") !== "null",
  );

/** @param {JsonObject} schema @returns {Shape["kind"]} */
function kindOf(schema) {
  const types = [schema.type].flat().filter((type) => type !== "null");
  const only = (/** @type {Json[]} */ ...some) =>
    types.length > 0 && types.every((type) => some.includes(type));
  const described = isObject(schema.properties) || schema.additionalProperties === false;
  if (only("object") && described && alternatives(schema).length === 0) return "object";
  if (only("array") && isObject(schema.items)) return "array";
  if (only("boolean")) return "boolean";
  if (only("string")) return "string";
  // What is not a number is sent as text, which serves "0x48" too.
  return only("integer", "number", "string") ? "number" : "json";
}
