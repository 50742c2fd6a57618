"""Add new runs to an archive, then search all of it: python archive_batch.py INCOMING ARCHIVE FASTA RESULTS

It is safe to repeat: files that the archive holds are skipped, and a search that was killed resumes.
"""

import sys

import daskms

incoming, archive, fasta, out = sys.argv[1:]

done = daskms.ingest(incoming, archive, skip_bad_files=True)
print(f"Added {len(done['added'])} runs; the archive has {done['records']:,} spectra.")
print(daskms.search(archive, fasta, out=out, memory="4GB", overwrite=True))
