using System.Buffers.Binary;
using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>The tagged data elements that a MAT-file is made of. Damage throws <see cref="InvalidDataException"/>.</summary>
internal sealed class MatElementReader(Stream stream, bool isBigEndian)
{
    /// <summary>Bytes read so far: a compressed stream has no position of its own.</summary>
    public long Position { get; private set; }

    public (MatType Type, uint Bytes, int Padding) ReadTag()
    {
        var first = ReadWord();
        // Up to four bytes of data may share a tag's eight.
        if (first >> 16 is > 0 and var smallBytes)
        {
            return smallBytes <= 4 ? ((MatType)(first & 0xFFFF), smallBytes, 4 - (int)smallBytes) : throw new InvalidDataException();
        }

        var bytes = ReadWord();
        return ((MatType)first, bytes, MatLayout.Padding(bytes));
    }

    /// <summary>An element's numbers, which must be from least to most in count.</summary>
    public double[] ReadNumbers(int least, int most)
    {
        var (type, bytes, padding) = ReadTag();
        var code = NumberCode(type);
        var (count, leftOver) = Math.DivRem(bytes, RawNumbers.ItemBytes(code));
        if (leftOver != 0 || count < least || count > most)
        {
            throw new InvalidDataException();
        }

        var values = RawNumbers.Read(stream, code, isBigEndian, (int)count);
        Position += bytes;
        Skip(padding);
        return values;
    }

    public (byte[] Bytes, Encoding Encoding) ReadEncodedText()
    {
        var (type, count, padding) = ReadTag();
        var encoding = type switch
        {
            MatType.Int8 or MatType.UInt8 => Encoding.Latin1,
            MatType.Utf8 => Encoding.UTF8,
            MatType.UInt16 or MatType.Utf16 => isBigEndian ? Encoding.BigEndianUnicode : Encoding.Unicode,
            MatType.Utf32 => new UTF32Encoding(isBigEndian, byteOrderMark: false),
            _ => throw new InvalidDataException(),
        };
        var bytes = RawNumbers.ReadBytes(stream, count <= RawNumbers.MaxValues ? (int)count : throw new InvalidDataException());
        Position += count;
        Skip(padding);
        return (bytes, encoding);
    }

    public string ReadText()
    {
        var (bytes, encoding) = ReadEncodedText();
        return encoding.GetString(bytes);
    }

    public void Skip(long bytes)
    {
        Span<byte> scrap = stackalloc byte[(int)Math.Clamp(bytes, 0, 4096)];
        for (var left = bytes; left > 0; left -= scrap.Length)
        {
            var count = (int)Math.Min(left, scrap.Length);
            stream.ReadExactly(scrap[..count]);
            Position += count;
        }
    }

    private static string NumberCode(MatType type) =>
        type switch
        {
            MatType.Int8 => "i1",
            MatType.UInt8 => "u1",
            MatType.Int16 => "i2",
            MatType.UInt16 => "u2",
            MatType.Int32 => "i4",
            MatType.UInt32 => "u4",
            MatType.Int64 => "i8",
            MatType.UInt64 => "u8",
            MatType.Single => "f4",
            MatType.Double => "f8",
            _ => throw new InvalidDataException(),
        };

    private uint ReadWord()
    {
        Span<byte> word = stackalloc byte[4];
        stream.ReadExactly(word);
        Position += word.Length;
        return isBigEndian ? BinaryPrimitives.ReadUInt32BigEndian(word) : BinaryPrimitives.ReadUInt32LittleEndian(word);
    }
}
