/*
 * conflict.c
 *	  The list of conflicts.
 */
#include "core/sequence/conflict.h"

static XsBytes
shortened_copy(XsArena *arena, XsBytes value)
{
	XsBytes ellipsis = XS_LITERAL("\xE2\x80\xA6");
	size_t len = XS_MAX_CONFLICT_VALUE;

	if (value.len <= len)
		return value.data ? xs_arena_copy(arena, value) : value;
	while (len > 0 && (value.data[len] & 0xC0) == 0x80)
		len--;

	uint8_t *copy = xs_arena_zalloc(arena, len + ellipsis.len);

	xs_bytes_copy(copy, xs_head(value, len));
	xs_bytes_copy(copy + len, ellipsis);
	return xs_bytes(copy, len + ellipsis.len);
}

XsSide
xs_conflicts_add(XsConflicts *conflicts, const XsConflict *conflict)
{
	conflicts->count++;
	if (!xs_conflicts_have_room(conflicts))
		return conflicts->winner;

	XsConflict *copy = XS_PUSH(conflicts->listed);

	copy->path = xs_arena_copy(&conflicts->arena, conflict->path);
	for (XsSide side = 0; side < XS_SIDES; side++)
		copy->values[side] = shortened_copy(&conflicts->arena, conflict->values[side]);
	return conflicts->choose ? conflicts->choose(conflicts->arg, copy) : conflicts->winner;
}
