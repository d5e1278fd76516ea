using System.Diagnostics.CodeAnalysis;
using System.IO.Compression;
using System.Security.Cryptography;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Datasets;

/// <summary>
/// A public data set: where it is kept, and the MD5 of each file after decompression, since mirrors compress differently.
/// </summary>
internal sealed record DatasetDownload(string Name, string Credit, string DefaultUrl, IReadOnlyList<string> Md5s)
{
    private const long MaxFileBytes = 64 << 20;
    private static readonly TimeSpan StallLimit = TimeSpan.FromSeconds(30);

    public static IReadOnlyList<DatasetDownload> Known { get; } =
    [
        new(
            "mnist",
            "MNIST is by LeCun, Cortes and Burges (CC BY-SA 3.0).",
            "https://ossci-datasets.s3.amazonaws.com/mnist/",
            [
                "6bbc9ace898e44ae57da46a324031adb",
                "a25bea736e30d166cdddb491f175f624",
                "2646ac647ad5339dbf082846283269ea",
                "27ae3e4e09519cfbb04c329615203637",
            ]
        ),
        new(
            "fashion-mnist",
            "Fashion-MNIST is by Xiao, Rasul and Vollgraf of Zalando Research (MIT).",
            "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
            [
                "f4a8712d7a061bf5bd6d2ca38dc4d50a",
                "9018921c3c673c538a1fc5bad174d6f9",
                "8181f5470baa50b63fa0f6fddb340f0a",
                "15d484375f8d13e6eb1aabb0c3f46965",
            ]
        ),
    ];

    public string Folder => Path.Combine(UserCache.Folder, "data", Name);

    /// <summary>A folder as it is, or the name of a data set that has been fetched.</summary>
    public static string Locate(string folderOrName)
    {
        var fetched = Known.FirstOrDefault(known => known.Name == folderOrName && Directory.Exists(known.Folder));
        return fetched is null || Directory.Exists(folderOrName) ? folderOrName : fetched.Folder;
    }

    /// <summary>Fetches the files that are missing or damaged. A file gets its name only once it is whole and verified.</summary>
    public void Fetch(string? baseUrl, string folder, Observer observer, CancellationToken cancellation)
    {
        if (
            !Uri.TryCreate((baseUrl ?? DefaultUrl).TrimEnd('/') + "/", UriKind.Absolute, out var root)
            || root.Scheme is not ("http" or "https")
        )
        {
            throw new InvalidInputException($"--from {baseUrl}: this must be the http or https address of a folder.");
        }

        using var client = new HttpClient { Timeout = StallLimit };
        foreach (var (name, md5) in DatasetFiles.Names.Select(name => name + ".gz").Zip(Md5s))
        {
            var path = Path.Combine(folder, name);
            if (File.Exists(path) && Matches(InputFile.ReadBytes(path, (int)(MaxFileBytes >> 20)), md5))
            {
                continue;
            }

            var url = new Uri(root, name);
            var bytes = DownloadAsync(client, url, (done, total) => observer.Progress(name, done, total, ""), cancellation)
                .GetAwaiter()
                .GetResult();
            if (!Matches(bytes, md5))
            {
                throw new InvalidInputException(
                    $"{url}: this is not {Name}'s {name}: its checksum is wrong. Nothing was kept of it."
                );
            }

            Directory.CreateDirectory(folder);
            AtomicFile.Write(path, stream => stream.Write(bytes));
        }
    }

    private static async Task<byte[]> DownloadAsync(
        HttpClient client,
        Uri url,
        Action<long, long> progress,
        CancellationToken cancellation
    )
    {
        try
        {
            using var response = await client.GetAsync(url, HttpCompletionOption.ResponseHeadersRead, cancellation);
            response.EnsureSuccessStatusCode();
            using var body = await response.Content.ReadAsStreamAsync(cancellation);
            using var stall = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
            using var content = new MemoryStream();
            var chunk = new byte[1 << 16];
            while (true)
            {
                // Each read starts the clock again: a slow download is no stalled one.
                stall.CancelAfter(StallLimit);
                var count = await body.ReadAsync(chunk, stall.Token);
                if (count == 0)
                {
                    return content.ToArray();
                }

                if (content.Length + count > MaxFileBytes)
                {
                    throw new IOException("it is past the limit of 64 MiB");
                }

                content.Write(chunk, 0, count);
                progress(content.Length, response.Content.Headers.ContentLength ?? content.Length);
            }
        }
        catch (Exception cause)
            when (cause is HttpRequestException or IOException or OperationCanceledException
                && !cancellation.IsCancellationRequested
            )
        {
            var reason = cause is OperationCanceledException ? "it stalled" : cause.Message.TrimEnd('.');
            throw new InvalidInputException(
                $"{url}: the download failed: {reason}. Try again, or name a mirror with --from.", cause
            );
        }
    }

    [SuppressMessage(
        "Security",
        "CA5351",
        Justification = "These data sets are published with MD5 sums, which guard against damage."
    )]
    private static bool Matches(byte[] gzipped, string md5)
    {
        using var plain = new GZipStream(new MemoryStream(gzipped), CompressionMode.Decompress);
        try
        {
            var bytes = new byte[MaxFileBytes];
            var count = plain.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
            return Convert.ToHexStringLower(MD5.HashData(bytes.AsSpan(0, count))) == md5;
        }
        catch (InvalidDataException)
        {
            return false;
        }
    }
}
