"""The people and the variants of a PLINK .bed, a .pgen or a VCF file, for a test of windows."""

from mmcdist._data.genotypes import GenotypeTable, file_of_genotypes
from mmcdist._data.vcf import is_vcf
from mmcdist._errors import InputError
from mmcdist._io.formats.pgen_files import read_pgen
from mmcdist._io.formats.plink_bed import read_bed_by_place
from mmcdist._io.formats.vcf_files import read_vcf
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest


def read_genotypes(request: ReadRequest) -> GenotypeTable:
    """Take any file of a PLINK set, or their common stem."""
    path = file_of_genotypes(request.path)
    if not is_vcf(path) and path.suffix not in (".bed", ".pgen"):
        raise InputError(
            f"{path} is no .bed, .pgen, .vcf.gz or .bcf file of genotypes. Check the path, or "
            "convert it with plink2 --make-pgen."
        )
    with reading(path):
        if is_vcf(path):
            return read_vcf(path, request.left_out)
        return (read_bed_by_place if path.suffix == ".bed" else read_pgen)(path, request)
