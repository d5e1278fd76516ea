using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text.Json;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Network;

/// <summary>All that a node needs to find its server, to trust it, and to be let in.</summary>
/// <param name="Format">The file's.</param>
/// <param name="Address">HOST:PORT.</param>
/// <param name="CertificateSha256">Of the only certificate that the node accepts, in hexadecimal.</param>
/// <param name="Token">The secret that the server asks for.</param>
internal sealed record JoinFile(string Format, string Address, string CertificateSha256, string Token)
{
    public const string CurrentFormat = "irsfl-join/1";

    public static JoinFile Read(string path)
    {
        var file = JsonFile.ReadCheckingKeys<JoinFile>(path, [CurrentFormat], 1, "this is no join file; 'irsfl serve' writes one");
        var problem =
            ParseAddress(file.Address) is not { Port: > 0 } ? $"address must be HOST:PORT, not '{file.Address}'"
            : file.CertificateSha256.Length != 64 || !file.CertificateSha256.All(char.IsAsciiHexDigit)
                ? "certificateSha256 must be 64 hexadecimal digits"
            : file.Token is "" || !file.Token.All(letter => letter is > ' ' and <= '~')
                ? "token is empty, or holds a space or worse"
            : null;
        return problem is null ? file : throw new InvalidInputException($"{path}: {problem}.");
    }

    /// <summary>Null unless the text is HOST:PORT.</summary>
    public static Uri? ParseAddress(string address) =>
        Uri.TryCreate($"tcp://{address}", UriKind.Absolute, out var uri) && uri is { Port: >= 0, PathAndQuery: "/", UserInfo: "" }
            ? uri
            : null;

    public static string HashOf(X509Certificate certificate) =>
        Convert.ToHexStringLower(certificate.GetCertHash(HashAlgorithmName.SHA256));

    public static bool CanOthersRead(string path) =>
        !OperatingSystem.IsWindows() && (File.GetUnixFileMode(path) & (UnixFileMode.GroupRead | UnixFileMode.OtherRead)) != 0;

    public void Write(string path) => AtomicFile.WriteSecret(path, JsonSerializer.Serialize(this, JsonFile.Indented) + "\n");
}
