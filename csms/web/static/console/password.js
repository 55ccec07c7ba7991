// The two fields in which a new password is typed.

const SECRET = { type: "password", autocomplete: "new-password", required: true };

export const NEW_PASSWORD = [
  { ...SECRET, name: "password", label: "New password", minlength: 10, hint: "At least 10 characters." },
  { ...SECRET, name: "again", label: "Once more" },
];

/** The values without the repetition, if it agrees. */
export function confirmed({ again, ...values }) {
  if (again !== values.password) throw new Error("The two passwords differ.");
  return values;
}
