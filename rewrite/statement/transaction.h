/* SQL that asks about the present transaction. */
#pragma once

#define ISOLATION "pg_catalog.current_setting('transaction_isolation')"
#define NOT_SERIALIZABLE ISOLATION " OPERATOR(pg_catalog.<>) 'serializable'"
#define READS_COMMITTED ISOLATION " OPERATOR(pg_catalog.=) 'read committed'"
#define HAS_WRITTEN "pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL"
