using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Network;

/// <summary>
/// The server's certificate, token and port. They are kept from run to run, so that the nodes' copies of the join file stay good.
/// </summary>
/// <param name="Certificate">With its private key.</param>
/// <param name="Token">The nodes' secret.</param>
/// <param name="Port">That of the last run; 0 for any that is free.</param>
internal sealed record ServerIdentity(X509Certificate2 Certificate, string Token, int Port)
{
    private const string KeySuffix = ".key";
    private const int TokenBytes = 32;

    /// <summary>That of an earlier server, if its join file and the key beside it are there; else a new one.</summary>
    public static ServerIdentity For(string joinPath)
    {
        var (keyPath, earlier) = (joinPath + KeySuffix, File.Exists(joinPath) ? JoinFile.Read(joinPath) : null);
        if (earlier is not null && File.Exists(keyPath))
        {
            return new ServerIdentity(Load(keyPath), earlier.Token, JoinFile.ParseAddress(earlier.Address)!.Port);
        }

        // A file of this name that is no key is somebody's own.
        using var replaced = File.Exists(keyPath) ? Load(keyPath) : null;
        AtomicFile.CheckWritable(joinPath);

        // A node checks the hash alone, so neither a name nor a Raspberry Pi's wrong date matters.
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using var certificate = new CertificateRequest("CN=irsfl", key, HashAlgorithmName.SHA256).CreateSelfSigned(
            DateTimeOffset.UnixEpoch,
            DateTimeOffset.UtcNow.AddYears(100)
        );
        AtomicFile.WriteSecret(keyPath, $"{certificate.ExportCertificatePem()}\n{key.ExportPkcs8PrivateKeyPem()}\n");
        return new ServerIdentity(Load(keyPath), Convert.ToHexStringLower(RandomNumberGenerator.GetBytes(TokenBytes)), 0);
    }

    public JoinFile JoinFileFor(string address) => new(JoinFile.CurrentFormat, address, JoinFile.HashOf(Certificate), Token);

    private static X509Certificate2 Load(string keyPath)
    {
        try
        {
            var pem = InputFile.ReadText(keyPath, limitMebibytes: 1);
            using var certificate = X509Certificate2.CreateFromPem(pem, pem);

            // Windows serves TLS only with a key that came this way.
            return X509CertificateLoader.LoadPkcs12(certificate.Export(X509ContentType.Pkcs12), null);
        }
        catch (Exception cause) when (cause is CryptographicException or ArgumentException)
        {
            throw new InvalidInputException($"{keyPath}: this is not a server's key. Remove it, and a new one is made.", cause);
        }
    }
}
