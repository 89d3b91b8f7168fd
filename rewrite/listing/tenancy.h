/* What makes one text a different listing for each tenant: values of the session, and row security. */
#pragma once

#include "rewrite/listing/listing.h"

/* Fills in the listing's values, once the rest stands; or tells why some cannot be stamped. `scratch` is
 * overwritten. */
Reason tenancy_study(Listing *listing, Buffer *scratch);
