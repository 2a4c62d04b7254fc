/*
 * file_io.c
 *	  A file is written under another name and then renamed, so that a crash leaves it old or new.
 */
#include "cli/file_io.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/print.h"

/* One byte more than the library accepts, so that the library refuses a file that is too large. */
#define MOST_FILE_BYTES ((size_t) 512 * 1024 * 1024 + 1)

xmlsync_status
read_file(Invocation *invocation, const char *path, File *file)
{
	FILE *in = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
	bool failed = in == NULL || fstat(fileno(in), &file->status) != 0;

	for (size_t room = 65536; !failed && !feof(in) && file->size < MOST_FILE_BYTES; room *= 2)
	{
		room = room < MOST_FILE_BYTES ? room : MOST_FILE_BYTES;

		char *larger = realloc(file->data, room);

		if (larger)
			file->size += fread((file->data = larger) + file->size, 1, room - file->size, in);
		failed = larger == NULL || ferror(in);
	}
	if (failed)
		print_error(invocation, XMLSYNC_INVALID, "could not read \"%s\": %s", path,
					strerror(errno));
	if (in && in != stdin)
		(void) fclose(in);
	return failed ? XMLSYNC_INVALID : XMLSYNC_OK;
}

static void
write_lines(FILE *out, const char *text, const File *old)
{
	const char *line_feed = old->data ? memchr(old->data, '\n', old->size) : NULL;
	const char *line_end =
		line_feed && line_feed > old->data && line_feed[-1] == '\r' ? "\r\n" : "\n";
	size_t start = old->size < 9 ? old->size : 9; /* a byte order mark may come first */

	if (old->data && memmem(old->data, start, "<?xml ", strlen("<?xml ")))
		(void) fprintf(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>%s", line_end);
	for (size_t length; *text; text += length + (text[length] == '\n'))
	{
		length = strcspn(text, "\n");
		(void) fwrite(text, 1, length, out);
		(void) fputs(line_end, out);
	}
}

static bool
is_unchanged(const char *path, const struct stat *then)
{
	struct stat now;

	return stat(path, &now) == 0 && now.st_ino == then->st_ino && now.st_size == then->st_size &&
		   now.st_mtim.tv_sec == then->st_mtim.tv_sec &&
		   now.st_mtim.tv_nsec == then->st_mtim.tv_nsec;
}

/* Writes a new file that mkstemp() has opened, and closes it. */
static bool
fill(int descriptor, const char *text, const File *old)
{
	FILE *out = fdopen(descriptor, "wb");
	mode_t mask = umask(0);

	umask(mask);
	if (out == NULL)
	{
		close(descriptor);
		return false;
	}
	write_lines(out, text, old);

	bool written = fflush(out) == 0 && !ferror(out) &&
				   fchmod(descriptor, old->data ? old->status.st_mode & 0777 : 0666 & ~mask) == 0 &&
				   fsync(descriptor) == 0;

	return fclose(out) == 0 && written;
}

/* Makes a rename last, or after a power cut the file could be older than the cache believes. */
static void
flush_folder(const char *path)
{
	char *copy = strdup(path);
	int descriptor = copy ? open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;

	/* Not every file system can do this. */
	if (descriptor >= 0)
	{
		(void) fsync(descriptor);
		close(descriptor);
	}
	free(copy);
}

xmlsync_status
write_document(Invocation *invocation, const char *path, const char *text, const File *old)
{
	char *temporary;

	if (asprintf(&temporary, "%s.XXXXXX", path) < 0)
		return print_error(invocation, XMLSYNC_LIMIT, "out of memory");

	int descriptor = mkstemp(temporary);
	bool written = descriptor >= 0 && fill(descriptor, text, old);
	xmlsync_status status = XMLSYNC_OK;

	if (written && old->data && !is_unchanged(path, &old->status))
		status = print_error(invocation, XMLSYNC_CONFLICT,
							 "\"%s\" was saved just now, and is left as it is", path);
	else if (!written || rename(temporary, path) != 0)
		status = print_error(invocation, XMLSYNC_ERROR, "could not write \"%s\": %s", path,
							 strerror(errno));
	else
		flush_folder(path);
	if (status && descriptor >= 0)
		unlink(temporary);
	free(temporary);
	return status;
}

char *
absolute_name(const char *path)
{
	char *name = realpath(path, NULL);

	if (name || errno != ENOENT)
		return name;

	const char *slash = strrchr(path, '/');
	char *folder = slash ? strndup(path, (size_t) (slash - path) + 1) : strdup(".");
	char *real = folder ? realpath(folder, NULL) : NULL;

	if (real &&
		asprintf(&name, "%s/%s", strcmp(real, "/") == 0 ? "" : real, slash ? slash + 1 : path) < 0)
		name = NULL;
	free(real);
	free(folder);
	return name;
}
