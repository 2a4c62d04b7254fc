"""Queries of the kinds that XPathMark has, written for the documents of auction.py."""

ITEM = "/site/regions/*/item"
PERSON = "/site/people/person"
OPEN = "/site/open_auctions/open_auction"
CLOSED = "/site/closed_auctions/closed_auction"

QUERIES = {
    "child": f"{OPEN}/annotation/description/text/emph",
    "descendant": "//open_auction//bold",
    "descendant-or-self": f"{CLOSED}/annotation/descendant-or-self::listitem/text/keyword",
    "attribute": "//incategory/@category",
    "self": f"{PERSON}/*[self::phone or self::homepage]",
    "parent": "//item[parent::asia or parent::africa]/location",
    "ancestor": "//emph/ancestor::item/name",
    "ancestor-or-self": "//bold/ancestor-or-self::listitem/text/emph",
    "following-sibling": f"{OPEN}/bidder[following-sibling::bidder]/increase",
    "preceding-sibling": f"{OPEN}/bidder/preceding-sibling::bidder/date",
    "following": f"{CLOSED}[following::closed_auction]/price",
    "preceding": f"{PERSON}[preceding::person]/name",
    "namespace": f"count({PERSON}/namespace::*)",
    "union": f"{PERSON}/phone | {CLOSED}/price",
    "path as a predicate": f"{ITEM}[description/parlist/listitem/text/bold]/name",
    "descendant as a predicate": f"{OPEN}[.//emph]/current",
    "and, or": f"{PERSON}[profile/education and (address or phone) and (homepage or profile/@income)]/name",
    "not": f"{OPEN}[not(bidder[following-sibling::bidder])]/initial",
    "Boolean over long axes": f"{OPEN}[not(bidder) or bidder/preceding::date and bidder/following::date]/current",
    "comparison with constants": f'{PERSON}[profile/age < 40 and profile/@income >= 50000 and address/city != "Graz"]',
    "comparison of two paths": f"{OPEN}[bidder/increase > initial]/current",
    "join on values": f"{CLOSED}[price = {PERSON}/profile/@income]/date",
    "join on references": f"{PERSON}[@id = {CLOSED}[price > 700]/buyer/@person]/name",
    "count in a predicate": f"{OPEN}[count(bidder) mod 3 = 1]/current",
    "counts of the document": "count(//listitem) + count(//keyword) - count(//bidder)",
    "sum": f"{OPEN}[sum(bidder/increase) > current div 2]/initial",
    "average": f"{OPEN}[bidder][sum(bidder/increase) div count(bidder) > 40]/interval",
    "last descendant": "/site/regions/namerica/item/descendant::emph[last()]",
    "nearest ancestor": "//bold/ancestor::listitem[1]/text/keyword",
    "position among siblings": f"{OPEN}/bidder[position() > 1 and position() < last()]/increase",
    "position on long axes": f"{ITEM}[preceding::item[20] and following::item[20]]/quantity",
    "contains": f"{ITEM}[contains(description, substring(name, 1, 3))]/name",
    "substring-before, -after": f'{ITEM}[contains(substring-after(description, "rare"), "mint")'
                                ' or contains(substring-before(description, "worn"), "boxed")]/name',
    "translate, normalize-space": f'{ITEM}[string-length(translate(normalize-space(description), "aeiou", "")) > 900]'
                                  "/name",
    "starts-with, concat": f'{PERSON}[starts-with(concat(address/city, "/", name), "Lyon/B")]/emailaddress',
}
