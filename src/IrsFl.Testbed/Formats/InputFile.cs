using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>The one place that opens users' files, and decodes the text ones.</summary>
internal static class InputFile
{
    public static FileStream Open(string path)
    {
        try
        {
            return new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException or ArgumentException)
        {
            var reason = cause switch
            {
                _ when Directory.Exists(path) => "is a folder, not a file",
                FileNotFoundException or DirectoryNotFoundException or ArgumentException => "no such file",
                UnauthorizedAccessException => "permission denied",
                _ => cause.Message.TrimEnd('.'),
            };
            throw new InvalidInputException($"{path}: {reason}.", cause);
        }
    }

    public static byte[] ReadBytes(string path, int limitMebibytes)
    {
        using var stream = Open(path);
        var limitBytes = (long)limitMebibytes << 20;
        var knownBytes = stream.CanSeek ? stream.Length : 0;
        using var content = new MemoryStream(knownBytes <= limitBytes ? (int)knownBytes : 0);
        var chunk = new byte[1 << 16];
        // Counted while reading too: a pipe has no length.
        for (int count; (count = stream.Read(chunk)) > 0;)
        {
            if (Math.Max(knownBytes, content.Length + count) > limitBytes)
            {
                throw new InvalidInputException(Invariant($"{path}: larger than the limit of {limitMebibytes} MiB."));
            }

            content.Write(chunk, 0, count);
        }

        return content.Length == content.Capacity ? content.GetBuffer() : content.ToArray();
    }

    /// <summary>Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending turned into LF.</summary>
    public static string ReadText(string path, int limitMebibytes)
    {
        var text = Encoding.UTF8.GetString(ReadUtf8(path, limitMebibytes).Span).TrimStart('\uFEFF').TrimEnd('\u001A');
        return text.Contains('\0')
            ? throw new InvalidInputException($"{path}: not a text file.")
            : text.Replace("\r\r\n", "\n").Replace("\r\n", "\n").Replace('\r', '\n');
    }

    /// <summary>The same as UTF-8 without a byte-order mark, not copied when the file already is.</summary>
    public static ReadOnlyMemory<byte> ReadUtf8(string path, int limitMebibytes)
    {
        var bytes = ReadBytes(path, limitMebibytes);
        var encoding = Detect(bytes);
        var utf8 = encoding == Encoding.UTF8 ? bytes : Encoding.Convert(encoding, Encoding.UTF8, bytes);
        return utf8.AsMemory(utf8.AsSpan().StartsWith(Encoding.UTF8.Preamble) ? Encoding.UTF8.Preamble.Length : 0);
    }

    private static Encoding Detect(byte[] bytes) =>
        bytes switch
        {
            [0xFF, 0xFE, 0, 0, ..] => Encoding.UTF32,
            [0xFF, 0xFE, ..] or [not 0, 0, not 0, 0, ..] => Encoding.Unicode,
            [0xFE, 0xFF, ..] or [0, not 0, 0, not 0, ..] => Encoding.BigEndianUnicode,
            _ when System.Text.Unicode.Utf8.IsValid(bytes) => Encoding.UTF8,
            _ => CodePagesEncodingProvider.Instance.GetEncoding(1252)!,
        };
}
