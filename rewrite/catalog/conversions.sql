-- The settings that only casts, functions and unusual literals follow. The second part of a context.
pg_catalog.current_setting('array_nulls'),
pg_catalog.current_setting('bytea_output'),
pg_catalog.current_setting('default_text_search_config'),
pg_catalog.current_setting('extra_float_digits'),
pg_catalog.current_setting('lc_monetary'),
pg_catalog.current_setting('lc_numeric'),
pg_catalog.current_setting('lc_time'),
pg_catalog.current_setting('timezone_abbreviations'),
pg_catalog.current_setting('transform_null_equals')
