#include "conf/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/un.h>

static const char *parse_path(const char *text, Address *address)
{
    if (strlen(text) >= sizeof((struct sockaddr_un *)NULL)->sun_path)
        return "the path is too long for a Unix socket";
    memcpy(address->host, text, strlen(text) + 1);
    address->is_unix = true;
    return NULL;
}

static bool parse_ipv6(const char *host, struct in6_addr *ip)
{
    char bare[CONFIG_MAX_HOST];
    (void)snprintf(bare, sizeof bare, "%.*s", (int)strcspn(host, "%"), host); /* without its zone */
    return inet_pton(AF_INET6, bare, ip) == 1;
}

static const char *check_name(const char *host)
{
    struct in_addr ip;
    if (strchr(host, ':'))
        return "write an IPv6 address in brackets, as in [::1]:7432";
    if (!host[strspn(host, "0123456789.")] && inet_pton(AF_INET, host, &ip) != 1)
        return "an IPv4 address is four numbers from 0 to 255";
    for (; *host; host++) {
        if (!isalnum((unsigned char)*host) && !strchr("-._", *host))
            return "give one host, of letters, digits, dots and hyphens";
    }
    return NULL;
}

static const char *parse_host(Bytes host, Address *address)
{
    if (bytes_are(host, "*"))
        host = bytes_of("0.0.0.0");
    bool is_ipv6 = host.size >= 2 && host.data[0] == '[' && host.data[host.size - 1] == ']';
    if (is_ipv6)
        host = (Bytes){host.data + 1, host.size - 2};
    if (host.size == 0)
        return "the host is missing, as in 127.0.0.1:7432";
    if (host.size >= sizeof address->host)
        return "the host name is too long";
    memcpy(address->host, host.data, host.size);
    if (!is_ipv6)
        return check_name(address->host);
    struct in6_addr ip;
    return parse_ipv6(address->host, &ip) ? NULL : "what stands in brackets is not an IPv6 address";
}

const char *address_parse(const char *text, Address *address)
{
    *address = (Address){0};
    if (strchr(text, '/'))
        return parse_path(text, address);
    const char *colon = strrchr(text, ':');
    if (!colon || strchr(colon, ']'))
        return "write HOST:PORT, [IPV6]:PORT or the path of a Unix socket";
    char *end = NULL;
    long port = strtol(colon + 1, &end, 10);
    if (!isdigit((unsigned char)colon[1]) || *end || port < 1 || port > UINT16_MAX)
        return "the port must be from 1 to 65535";
    address->port = (uint16_t)port;
    return parse_host((Bytes){text, (size_t)(colon - text)}, address);
}

const char *address_text(const Address *address, char text[CONFIG_MAX_ADDRESS])
{
    if (address->is_unix)
        (void)snprintf(text, CONFIG_MAX_ADDRESS, "%s", address->host);
    else
        (void)snprintf(text, CONFIG_MAX_ADDRESS, strchr(address->host, ':') ? "[%s]:%u" : "%s:%u",
                       address->host, address->port);
    return text;
}

const char *addresses_text(const Addresses *addresses, char *text, size_t size)
{
    *text = '\0';
    for (size_t i = 0; i < addresses->count; i++) {
        char item[CONFIG_MAX_ADDRESS];
        size_t used = strlen(text);
        (void)snprintf(text + used, size - used, "%s%s", used ? ", " : "",
                       address_text(&addresses->items[i], item));
    }
    return text;
}

Bytes addresses_take(Bytes *list)
{
    bool is_path = false;
    size_t size = 0;
    for (; size < list->size; size++) {
        is_path |= list->data[size] == '/';
        if (list->data[size] != ',')
            continue;
        Bytes rest = {list->data + size + 1, list->size - size - 1};
        if (!is_path || rest.size == 0 || strchr(" \t/", rest.data[0]) || memchr(rest.data, ':', rest.size))
            break;
    }
    Bytes item = bytes_take(list, size);
    bytes_take(list, 1);
    return item;
}

bool address_equal(const Address *a, const Address *b)
{
    return a->is_unix == b->is_unix && a->port == b->port && strcmp(a->host, b->host) == 0;
}

bool addresses_include(const Addresses *addresses, const Address *address)
{
    for (size_t i = 0; i < addresses->count; i++) {
        if (address_equal(&addresses->items[i], address))
            return true;
    }
    return false;
}

bool address_is_local(const Address *address)
{
    struct in_addr ipv4;
    struct in6_addr ipv6;
    if (inet_pton(AF_INET, address->host, &ipv4) == 1)
        return ntohl(ipv4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    if (parse_ipv6(address->host, &ipv6))
        return IN6_IS_ADDR_LOOPBACK(&ipv6) ||
               (IN6_IS_ADDR_V4MAPPED(&ipv6) && ipv6.s6_addr[12] == IN_LOOPBACKNET);
    return address->is_unix || strcasecmp(address->host, "localhost") == 0;
}
