/* What became of a page, and why one was passed. The names are public: add to them, never rename. */
#pragma once

typedef enum {
    OUTCOME_KEYSET,
    OUTCOME_COLD,
    OUTCOME_PASSED,
    OUTCOME_COUNT,
} Outcome;

typedef enum {
    VERIFIED_NOT,
    VERIFIED_EQUAL,
    VERIFIED_DIFFERENT,
} Verification;

#define REASONS(X) \
    X(RULE_OFF, "rule_off", "Set mode = rewrite for the table.") \
    X(OPTED_OUT, "opted_out", "Remove the comment pgkeyset:off.") \
    X(OBSERVED, "observed", "The page can be rewritten: set mode = rewrite for the table.") \
    X(VERIFIED, "verified", "If no difference was counted, set mode = rewrite for the table.") \
    X(BELOW_MIN_OFFSET, "below_min_offset", "Lower min_offset if shallow pages are slow too.") \
    X(ORDERING_NOT_ALLOWED, "ordering_not_allowed", "Add the ordering to the table's rule.") \
    X(ORDER_NOT_UNIQUE, "order_not_unique", \
      "End ORDER BY with a unique key, or set tiebreak or unique_key.") \
    X(NO_ORDER_BY, "no_order_by", "Give the statement an ORDER BY.") \
    X(FIRST_PAGE_ONLY, "first_page_only", "None needed: no client has asked for a second page.") \
    X(SHALLOW_PAGE, "shallow_page", "None needed: OFFSET is quicker this near the start.") \
    X(NO_INDEX, "no_index", "Add the index that the admin port names.") \
    X(NOT_CHEAPER, "not_cheaper", "Add an index that serves the filter and the ordering together.") \
    X(CLUSTER_BUSY, "cluster_busy", "Run pgkeyset watch for the table, or set consistency = keyset.") \
    X(OWN_WRITES, "own_writes", "Page before the transaction writes, or set consistency = keyset.") \
    X(SERIALIZABLE, "serializable", "Page under REPEATABLE READ or READ COMMITTED.") \
    X(STANDBY_UNPROVEN, "standby_unproven", "End the primary's long transaction, or watch the table.") \
    X(FROZEN_SNAPSHOT, "frozen_snapshot", "Page under READ COMMITTED.") \
    X(SCHEMA_CHANGING, "schema_changing", "None needed: paging resumes once the schema has settled.") \
    X(TOO_LONG, "too_long", "Keep the statement and its parameters under 128 kB each.") \
    X(TOO_COMPLEX, "too_complex", "Use less nesting, shorter lists or fewer tables.") \
    X(UNPARSEABLE, "unparseable", "Use syntax that PostgreSQL 15 knows.") \
    X(SEVERAL_STATEMENTS, "several_statements", "Send the page in a message of its own.") \
    X(UNSUPPORTED_SHAPE, "unsupported_shape", "Write the page in one of the documented shapes.") \
    X(UNSUPPORTED_LIMIT, "unsupported_limit", "Make LIMIT and OFFSET whole numbers, without WITH TIES.") \
    X(SET_OPERATION, "set_operation", "Use UNION ALL, or page over a view of it.") \
    X(WINDOW_FUNCTION, "window_function", "Compute it outside the page; a total needs reuse_counts.") \
    X(SET_RETURNING, "set_returning", "Call the function outside the page.") \
    X(VOLATILE_FUNCTION, "volatile_function", "Declare the function STABLE or IMMUTABLE if it is.") \
    X(LOCKING_CLAUSE, "locking_clause", "Lock the rows in a separate statement.") \
    X(UNSTABLE_LISTING, "unstable_listing", "Compute the filter's value first and send it as a parameter.") \
    X(DEPENDS_ON_CLOCK, "depends_on_clock", "Send the time as a value instead of now() or 'today'.") \
    X(APPROXIMATE_INDEX, "approximate_index", "Fetch the nearest rows once, and page over their ids.") \
    X(ROW_SECURITY, "row_security", "Set security_invoker on the view, or page the table itself.") \
    X(UNSUPPORTED_RELATION, "unsupported_relation", "Copy foreign or system data into a table.") \
    X(UNSUPPORTED_KEY_TYPE, "unsupported_key_type", "Order by types that have a binary format.") \
    X(ENCODING, "encoding", "Set client_encoding to the database's encoding.") \
    X(NONSTANDARD_STRINGS, "nonstandard_strings", "Set standard_conforming_strings = on.") \
    X(PREPARED_EARLIER, "prepared_earlier", "Prepare the statement again after changing settings or names.") \
    X(PROTOCOL_STATE, "protocol_state", \
      "Send the page in a batch of its own, outside a failed transaction.") \
    X(UNSUPPORTED_SERVER, "unsupported_server", \
      "Use PostgreSQL 14 or later, and let the role read pg_catalog.") \
    X(STATEMENT_FAILED, "statement_failed", "See the server's log; report it if the page works directly.") \
    X(OUT_OF_MEMORY, "out_of_memory", "Give the proxy more memory, or lower cursor_memory.")

typedef enum {
    REASON_NONE,
#define X(id, name, remedy) REASON_##id,
    REASONS(X)
#undef X
    REASON_COUNT,
} Reason;

const char *outcome_name(Outcome outcome);
const char *reason_name(Reason reason);
const char *reason_remedy(Reason reason);
