-- What gives any statement's text its meaning. The first part of a context; the role must stay unambiguous.
pg_catalog.quote_ident(current_user),
pg_catalog.current_setting('client_encoding'),
pg_catalog.current_setting('standard_conforming_strings'),
pg_catalog.current_setting('TimeZone'),
pg_catalog.current_setting('DateStyle'),
pg_catalog.current_setting('IntervalStyle'),
pg_catalog.current_setting('search_path')
