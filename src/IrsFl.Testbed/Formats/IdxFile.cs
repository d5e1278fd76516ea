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

        var values = GC.AllocateUninitializedArray<byte>((int)count);
        var read = stream.ReadAtLeast(values, values.Length, throwOnEndOfStream: false);
        // Reading on to the end also makes gzip check its CRC.
        return read < values.Length || stream.ReadByte() >= 0
            ? throw new InvalidInputException(
                read < values.Length
                    ? Invariant($"{path}: truncated: the header promises {values.Length} bytes of data, and there are {read}.")
                    : Invariant($"{path}: there is more than the {values.Length} bytes of data that the header promises.")
            )
            : new IdxFile([.. shape.Select(length => (int)length)], values);
    }
}
