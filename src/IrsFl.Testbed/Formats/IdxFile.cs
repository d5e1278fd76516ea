using System.Buffers.Binary;
using System.IO.Compression;

namespace IrsFl.Testbed.Formats;

/// <summary>An array of unsigned bytes in MNIST's IDX format.</summary>
internal sealed record IdxFile(int[] Shape, byte[] Values)
{
    private const int MaxValues = 1 << 29;
    private const byte UnsignedByteType = 8;

    /// <summary>Reads the file, gzipped or not whatever its name says.</summary>
    public static IdxFile Read(string path, int rank)
    {
        using var file = InputFile.Open(path);
        var isGzipped = file.ReadByte() == 0x1F && file.ReadByte() == 0x8B;
        file.Position = 0;
        using Stream stream = isGzipped ? new GZipStream(file, CompressionMode.Decompress) : file;
        try
        {
            return Read(stream, path, rank);
        }
        catch (InvalidDataException cause)
        {
            throw new InvalidInputException($"{path}: the gzip data is damaged or truncated; fetch the file again.", cause);
        }
    }

    private static IdxFile Read(Stream stream, string path, int rank)
    {
        var header = new byte[4 + (4 * rank)];
        if (stream.ReadAtLeast(header, header.Length, throwOnEndOfStream: false) < header.Length)
        {
            throw new InvalidInputException($"{path}: truncated: it ends within the IDX header.");
        }

        if (header is not [0, 0, UnsignedByteType, var found, ..] || found != rank)
        {
            throw new InvalidInputException(
                Invariant(
                    $"{path}: not an IDX file of {(rank == 1 ? "labels" : "images")}: it must start with the bytes 0 0 8 {rank}."
                )
            );
        }

        long[] shape = [.. header.Chunk(4).Skip(1).Select(length => (long)BinaryPrimitives.ReadUInt32BigEndian(length))];
        var count = shape.Aggregate(1.0, (product, length) => product * length);
        if (count is 0 or > MaxValues)
        {
            throw new InvalidInputException(
                $"{path}: the header claims {string.Join(" x ", shape)} values; the limit is 1 value to 512 MiB."
            );
        }

        var promise = Invariant($"the {count} bytes of data that the header promises");
        byte[] values;
        try
        {
            values = RawNumbers.ReadBytes(stream, (int)count);
        }
        catch (EndOfStreamException cause)
        {
            throw new InvalidInputException($"{path}: truncated: it ends before {promise}.", cause);
        }

        // Reading on to the end also makes gzip check its CRC.
        return stream.ReadByte() < 0
            ? new IdxFile(Array.ConvertAll(shape, length => (int)length), values)
            : throw new InvalidInputException($"{path}: there is more than {promise}.");
    }
}
