"""Point estimates, without covariances or tests.

reweighting          `solve`: fits a regression of any family on given bases
structure            `Structure`: what ties the rows together, and so which solver fits them
scoring              penalised Fisher scoring, for families other than least squares
solution             `Solution`: the estimates of one weighted least-squares problem
likelihood_problem   a family's likelihood on a design, and its least-squares approximations
likelihood_solution  the estimates that maximise a penalised likelihood
profile              the profile likelihood of a family with joint parameters
newton               Newton's method with step halving, for a likelihood
separation           finds coefficients that diverge to infinity, and gives them a weak prior
least_squares        the unpenalised least-squares fit, reduced to a small matrix
smoothing            roughness penalties, rewritten as a ridge regression
reml                 chooses the smoothing parameters by restricted maximum likelihood
growth               adds basis functions to the curves that need more
leverage             corrects residuals for the leverage of their rows or clusters
adequacy             a score test for a basis that is too small for its curve
"""
