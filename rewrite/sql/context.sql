-- What gives a statement's text its meaning in this session. The first part of the stamp.
ROW(current_user,
    pg_catalog.current_database(),
    pg_catalog.pg_postmaster_start_time(),
    pg_catalog.pg_is_in_recovery(),
    pg_catalog.current_setting('search_path'),
    pg_catalog.current_setting('client_encoding'),
    pg_catalog.current_setting('standard_conforming_strings'),
    pg_catalog.current_setting('TimeZone'),
    pg_catalog.current_setting('DateStyle'),
    pg_catalog.current_setting('IntervalStyle'))::pg_catalog.text
