/* The last step in building a listing: whether its keys can travel, and how they are compared. */
#pragma once

#include "rewrite/listing/listing.h"

/* Only the server can tell the type of an expression. Until then a key's type is 0. */
bool key_types_are_known(const Listing *listing);

/* Types that are not built in need a lookup, with one parameter of type text. */
bool key_types_need_lookup(const Listing *listing);
void key_types_write_lookup(const Listing *listing, Buffer *sql, Buffer *values);

/* `rows` is the lookup's answer, each row as one value. `recodes` says that text may fail to convert to the
 * client's encoding. May refuse the listing. False means out of memory. */
bool key_types_apply(Listing *listing, Bytes rows, bool recodes);
