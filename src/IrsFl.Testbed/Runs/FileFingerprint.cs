using System.Security.Cryptography;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

internal static class FileFingerprint
{
    /// <summary>The start of the content's SHA-256.</summary>
    public static string Of(string path)
    {
        using var file = InputFile.Open(path);
        return Convert.ToHexStringLower(SHA256.HashData(file))[..12];
    }
}
